"""Ke, Gao, Wu, Gao and Schober, arXiv 1906.09867: pilots that differ by subcarrier."""

from collections.abc import Iterator

from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import FROM_CODE, PRINTED, TRANSCRIBED, Claim, value_claim
from mmpgd.sweep.definition import Sweep

_HALVED, _TOLD_THE_NOISE = "gmmv-amp:halved_ratio=true", "amp-robust:use_n_active=false"
SWEEP = Sweep(
    name="ofdm-paper",
    title="Ke et al.: pilots that differ by subcarrier",
    scenario="ofdm",
    axis={"pilot_length": (20, 30, 36, 40, 44)},
    panels={"n_subcarriers": (1, 4)},
    fixed={"statistics": "none"},
    detectors=("gmmv-amp", _HALVED, _TOLD_THE_NOISE),
    metric="p_error",
    trials=100,
)
_VALUES = (  # the detector, P, L, the error rate, its standard error, and its source
    ("gmmv-amp", 1, 30, 0.112, 0.003, FROM_CODE),
    ("gmmv-amp", 1, 40, 0.038, 0.003, FROM_CODE),
    ("gmmv-amp", 4, 20, 0.146, 0, TRANSCRIBED),
    ("gmmv-amp", 4, 30, 0.0175, 0.002, FROM_CODE),
    (_HALVED, 1, 30, 0.1379, 0, PRINTED),
    (_HALVED, 1, 36, 0.0938, 0, PRINTED),
    (_HALVED, 1, 40, 0.0515, 0, PRINTED),
    (_HALVED, 1, 44, 0.0119, 0, PRINTED),
)


def _values() -> Iterator[Claim]:
    for detector, P, L, value, error, source in _VALUES:
        where = {"n_subcarriers": P, "pilot_length": L}
        yield value_claim(SWEEP.name, detector, where, "p_error", value, error, source=source)


PAPER = Paper(
    title="Ke et al., arXiv 1906.09867, subcarriers",
    note="""\
The printed values are those of the figure stored with the authors' code (github.com/gaozhen16/Source-Code-M.Ke at
7cda68a). They need the halved log-likelihood ratio that two other files of theirs have, which is
`gmmv-amp:halved_ratio=true`. That the figure was made so is our inference. At L = 50 even that does not agree, for an
unknown reason: a transcription gives 0.0007 where 0.0015 is printed. The default `gmmv-amp` is their code as released.
Its values were computed in Octave, and have standard errors of 0.002 to 0.003. The other values are allowed no error.
`amp-robust` is told the noise variance here, but neither K nor the gains. `gmmv-amp` is told none of the three.""",
    sweeps=(SWEEP,),
    values=_values,
    main_point=MainPoint(SWEEP, "gmmv-amp", {"n_subcarriers": 4, "pilot_length": 30}, _TOLD_THE_NOISE),
)
