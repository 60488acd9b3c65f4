"""Ganesan, Björnson and Larsson, IEEE Trans. Commun. 69(11), 2021: clusters of access points in a cell-free array."""

from collections.abc import Iterator

from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import Claim, value_claim
from mmpgd.sweep.definition import Sweep

_COMPUTED = {  # the equal-error rate, and its standard error
    "cluster-cd:access_points=1": (0.0063, 0.0007),
    "cluster-cd": (0.0017, 0.0003),
    "cluster-cd:access_points=3": (0.0013, 0.0004),
}
SWEEP = Sweep(
    name="cell-free",
    title="Ganesan et al.: a cell-free array",
    scenario="cell-free",
    axis={"pilot_length": (10, 20, 40)},
    detectors=(*_COMPUTED, "amp-robust"),
    metric="p_equal",
    trials=300,
)


def _values() -> Iterator[Claim]:
    for detector, (value, error) in _COMPUTED.items():
        yield value_claim(SWEEP.name, detector, {"pilot_length": 40}, "p_equal", value, error)


PAPER = Paper(
    title="Ganesan et al., IEEE Trans. Commun. 69(11), cell-free",
    note="""\
The values are not printed in that paper. They were computed with a transcription of the authors' code
(github.com/emilbjornson/grant-free) in which no step makes a power negative, and have standard errors from 0.0003 to
0.0007. Two access points decide in `cluster-cd`, unless its option says otherwise.""",
    sweeps=(SWEEP,),
    values=_values,
    main_point=MainPoint(SWEEP, "cluster-cd", {"pilot_length": 40}),
)
