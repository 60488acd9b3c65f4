"""The errors when the K best-scored devices are declared, K being the slot's true count."""

from mmpgd.metrics.base import Metric

P_MD = Metric.of_counts(
    lambda trials: (trials.misses, trials.active),
    name="p_md",
    heading="P_MD",
    title=r"$P_\mathrm{MD}$",
    needs="an active device",
    beside=("p_fa", "auc"),
)
P_FA = Metric.of_counts(
    lambda trials: (trials.misses * ~trials.failed, trials.inactive),
    name="p_fa",
    heading="P_FA",
    title=r"$P_\mathrm{FA}$",
    needs="an inactive device",
    beside=("p_md",),
)
P_EXACT = Metric.of_counts(
    lambda trials: (trials.exact_slots, trials.slots),
    name="p_exact",
    heading="P_exact",
    title="Probability of exact recovery",
    needs="a trial",
    decimals=3,
    beside=("p_md",),
)
