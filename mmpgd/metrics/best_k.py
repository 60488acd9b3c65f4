"""The errors when the K best-scored devices are declared, K being the slot's true count."""

from mmpgd.metrics.base import Metric

P_MD = Metric(
    name="p_md",
    heading="P_MD",
    title=r"$P_\mathrm{MD}$",
    estimate=lambda trials: trials.rate(trials.misses, trials.active),
    needs="an active device",
    beside=("p_fa", "auc"),
)
P_FA = Metric(
    name="p_fa",
    heading="P_FA",
    title=r"$P_\mathrm{FA}$",
    estimate=lambda trials: trials.rate(trials.misses * ~trials.failed, trials.inactive),
    needs="an inactive device",
    beside=("p_md",),
)
P_EXACT = Metric(
    name="p_exact",
    heading="P_exact",
    title="Probability of exact recovery",
    estimate=lambda trials: trials.rate(trials.exact_slots, trials.slots),
    needs="a trial",
    decimals=3,
    beside=("p_md",),
)
