"""Fengler, Haghighatshoar, Jung and Caire, arXiv 1910.11266: covariance detection, and unsourced access."""

from collections.abc import Iterator

from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import FROM_CODE, PRINTED, Claim, value_claim
from mmpgd.sweep.definition import Sweep

_ML, _INNER_ML = "cwo:sweeps=10:shuffle=true", "cwo:sweeps=10:threshold=0.25:shuffle=true"
_SOURCE = "github.com/AlexFengler/mmv-activity-and-random-access at 28888ba"
COVARIANCE = Sweep(
    name="covariance-paper",
    title="Fengler et al.: more active devices than pilot symbols",
    scenario="rayleigh",
    axis={"n_antennas": (50, 100, 200, 300)},
    fixed={"n_devices": 2000, "n_active": 300, "pilot_length": 100, "pilots": "phase"},
    detectors=(_ML, "nnls", "amp-robust"),
    trials=50,
)
_MISS_RATES = {  # at each number of antennas, with their standard errors
    (_ML, FROM_CODE): ((0.247, 0.004), (0.068, 0.003), (0.0113, 0.0016), (0.0013, 0.0005)),
    ("nnls", "transcribed from the paper's formula"): ((0.320, 0.007), (0.165, 0.005), (0.057, 0.003), (0.015, 0.001)),
}


def _miss_rates() -> Iterator[Claim]:
    for (detector, source), values in _MISS_RATES.items():
        for M, (value, error) in zip(COVARIANCE.axis["n_antennas"], values, strict=True):
            yield value_claim(COVARIANCE.name, detector, {"n_antennas": M}, "p_md", value, error, source=source)


COVARIANCE_PAPER = Paper(
    title="Fengler et al., arXiv 1910.11266, Fig. 2",
    note=f"""\
The values are not read from that figure. Their ML is `cwo` with ten sweeps in random orders. Its values were computed
with their code ({_SOURCE}).
NNLS is not in that code, so its values come from the paper's formula. The standard errors are from 0.0005 to 0.007.""",
    sweeps=(COVARIANCE,),
    values=_miss_rates,
    main_point=MainPoint(COVARIANCE, _ML, {"n_antennas": 100}),
)

_READ = {-7: 0.81, -4: 0.30, -1: 0.078}
UNSOURCED = Sweep(
    name="unsourced-paper",
    title="Fengler et al.: unsourced access",
    scenario="unsourced",
    axis={"ebn0_db": tuple(_READ)},
    detectors=(_INNER_ML, "amp-robust"),
    metric="p_message",
    trials=4,
)


def _message_error_rates() -> Iterator[Claim]:
    for ebn0_db, value in _READ.items():
        where = {"ebn0_db": ebn0_db}
        yield value_claim(UNSOURCED.name, _INNER_ML, where, "threshold_p_message", value, 0.05 * value, source=PRINTED)


UNSOURCED_PAPER = Paper(
    title="Fengler et al., arXiv 1910.11266, Fig. 8",
    note="""\
The values are read off the figure, at K = M = 300, and are allowed a standard error of 5%. The authors list a column
if its power exceeds a quarter of a device's, which is `threshold_p_message` of `cwo` with that threshold. `p_message`
lists the K + 50 best-scored columns instead, so it treats all detectors alike, but needs K. A trial is a frame.""",
    sweeps=(UNSOURCED,),
    values=_message_error_rates,
    main_point=MainPoint(UNSOURCED, _INNER_ML, {"ebn0_db": -4}),
)
