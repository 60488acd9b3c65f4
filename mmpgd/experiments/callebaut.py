"""Callebaut, Rottenberg, Van der Perre and Larsson, WCNC 2023: detection with partial knowledge of the channels."""

from collections.abc import Iterator

from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import Claim, value_claim
from mmpgd.sweep.definition import Sweep

_THEIRS = "phase-ml:sweeps=4:start=ridge:score=channel"
_ANTENNAS = (16, 32, 64)
SWEEP = Sweep(
    name="partial-csi",
    title="Callebaut et al.: channels that are known in part",
    scenario="partial-csi",
    axis={"csi_error": (0.3, 0.5, 0.7, 0.9)},
    panels={"n_antennas": _ANTENNAS, "snr_db": (-6.67, 20)},
    detectors=(_THEIRS, "amp-robust"),
    metric="p_equal",
    trials=100,
)
_STORED = {  # (SNR in dB, λ): the equal-error rate at each M
    (-6.67, 0.3): (0.2094, 0.0643, 0.0027),
    (-6.67, 0.5): (0.2480, 0.1087, 0.0168),
    (-6.67, 0.7): (0.3067, 0.1853, 0.0648),
    (-6.67, 0.9): (0.3822, 0.3093, 0.2075),
    (20, 0.3): (0.1852, 0.0391, 0.0005),
    (20, 0.5): (0.2271, 0.0856, 0.0101),
    (20, 0.7): (0.2895, 0.1624, 0.0497),
    (20, 0.9): (0.3703, 0.2914, 0.1886),
}


def _values() -> Iterator[Claim]:
    for (snr_db, csi_error), rates in _STORED.items():
        for M, value in zip(_ANTENNAS, rates, strict=True):
            where = {"snr_db": snr_db, "csi_error": csi_error, "n_antennas": M}
            yield value_claim(SWEEP.name, _THEIRS, where, "p_equal", value, min(0.001, value / 10), shown_as="phase-ml")


PAPER = Paper(
    title="Callebaut et al., WCNC 2023, partial channel knowledge",
    note=f"""\
The values are the authors' own, from the curves stored in
github.com/wavecore-research/grant-free-random-access-partial-csi. Their separate runs differ by up to 0.002, so a value
is allowed a standard error of 0.001, or a tenth of it if that is less. Their detector is
`{_THEIRS}`.""",
    sweeps=(SWEEP,),
    values=_values,
    main_point=MainPoint(SWEEP, _THEIRS, {"snr_db": 20, "csi_error": 0.5, "n_antennas": 32}),
)
