"""Liu and Yu, arXiv 1706.06438: MMV-AMP beside its state evolution."""

from collections.abc import Iterator

from mmpgd.experiments.paper import Paper
from mmpgd.experiments.verdicts import Claim, value_claim
from mmpgd.sweep.definition import Sweep

SWEEP = Sweep(
    name="amp-theory",
    title="MMV-AMP and its state evolution",
    scenario="rayleigh",
    axis={"snr_db": (-31.5, -29.03, -26.5, -23.8, -22)},  # β/σ² = L · 10^(snr_db / 10)
    fixed={
        "n_devices": 8000,
        "n_active": 400,
        "n_antennas": 16,
        "pilot_length": 800,
        "pilots": "gaussian",
        "activity": "bernoulli",
    },
    detectors=("mmv-amp",),
    metric="threshold_p_md",
    trials=50,
)
_THEORY = {
    -29.03: {"threshold_p_md": 0.1586, "threshold_p_fa": 0.1216, "nmse_db": -1.15},
    -23.8: {"threshold_p_md": 0.0149, "threshold_p_fa": 0.0097, "nmse_db": -4.67},
}


def _values() -> Iterator[Claim]:
    for snr_db, columns in _THEORY.items():
        for column, value in columns.items():
            last_digit = 0.01 if column == "nmse_db" else 0.0001
            yield value_claim(SWEEP.name, "mmv-amp", {"snr_db": snr_db}, column, value, last_digit / 12**0.5)


PAPER = Paper(
    title="Liu and Yu, arXiv 1706.06438, state evolution",
    note="""\
The values follow from that paper's formulas at N/L = 10, M = 16 and ε = 0.05, for β/σ² = 1 and 1/0.3. They hold as N
grows without bound. The simulation has N = 8000, and is expected to lie a little above them.""",
    sweeps=(SWEEP,),
    values=_values,
)
