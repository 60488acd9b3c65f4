"""Wang, Ollila and Vorobyov, arXiv 2505.15555: covariance learning in impulsive noise."""

from collections.abc import Iterator

from mmpgd.experiments import marata
from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import Claim, value_claim
from mmpgd.sweep.definition import Sweep

_THEIRS = ("cwo:sweeps=15", "cl-mp", "rcwo", "rcl-mp")
SWEEP = Sweep(
    name="impulse-paper",
    title="Wang, Ollila and Vorobyov: impulsive noise",
    scenario="rayleigh",
    axis={"n_antennas": (15, 30, 60)},
    panels={"n_active": (10, 20)},
    fixed={**marata.SWEEP.fixed, "pilot_length": 30, "impulse_rate": 0.02, "impulse_db": 20},
    detectors=(*_THEIRS, "amp-robust"),
    trials=200,
)
_COMPUTED = {  # (M, K): each detector's P_MD, and its standard error
    (30, 10): ((0.278, 0.011), (0.298, 0.012), (0.154, 0.008), (0.112, 0.007)),
    (30, 20): ((0.313, 0.007), (0.373, 0.007), (0.238, 0.006), (0.209, 0.006)),
    (60, 10): ((0.194, 0.007), (0.219, 0.008), (0.073, 0.005), (0.044, 0.004)),
}


def _values() -> Iterator[Claim]:
    for (M, K), rates in _COMPUTED.items():
        for detector, (value, error) in zip(_THEIRS, rates, strict=True):
            yield value_claim(SWEEP.name, detector, {"n_antennas": M, "n_active": K}, "p_md", value, error)


PAPER = Paper(
    title="Wang, Ollila and Vorobyov, arXiv 2505.15555, impulsive noise",
    note="""\
The values are not printed in that paper. They were computed with a transcription of the authors' code
(github.com/xnnjw/RobustAD_release), and have standard errors from 0.004 to 0.012. The set-up is that of `clmp-fig2`,
with L = 30, and 2% of the samples hit by noise that is 20 dB stronger.""",
    sweeps=(SWEEP,),
    values=_values,
    main_point=MainPoint(SWEEP, "rcl-mp", {"n_antennas": 30, "n_active": 10}),
)
