"""Wang, Liu and Liu: joint detection of activity and delay, in two set-ups."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import Claim, Finding, Line, NotRunError, against_value, line, value_claim
from mmpgd.sweep.definition import Sweep


def _sweep(name: str, K: int, L: int, D: int, antennas: tuple[int, ...], threshold: float) -> Sweep:
    fixed = {"n_devices": 200, "n_active": K, "pilot_length": L, "max_delay": D, "snr_db": -6, "pilots": "iid-gaussian"}
    return Sweep(
        name=name,
        title=f"Wang, Liu and Liu: delays, with {K} active devices",
        scenario="rayleigh",
        axis={"n_antennas": antennas},
        fixed=fixed,
        detectors=(f"block-cd:threshold={threshold}", "amp-robust"),
        metric="p_equal",
        trials=200,
    )


SWEEP = _sweep("delay-paper", K=90, L=100, D=4, antennas=(4, 6, 8), threshold=0.12)
CROWDED = _sweep("delay-paper-120", K=120, L=104, D=3, antennas=(6, 8, 10), threshold=0.15)
_COMPUTED = (  # M, and then P_MD and P_FA with their standard errors
    (SWEEP, 8, (0.0121, 0.0016), (0.0065, 0.0004)),
    (CROWDED, 10, (0.0317, 0.0025), (0.0175, 0.0008)),
)


def their_false_alarm_rate(row: Line) -> float:
    """Return the share of the N (D + 1) − K signatures that were not sent, and are declared.

    They are those of the inactive devices that are declared, and of the active ones declared with a wrong delay.
    """
    N, K, D = row["n_devices"], row["n_active"], row["max_delay"]
    wrong_delays = K * (row["threshold_p_signature"] - row["threshold_p_md"])
    return float(((N - K) * row["threshold_p_fa"] + wrong_delays) / (N * (D + 1) - K))


def _check_false_alarms(detector: str, M: int, value: float, error: float, table: pd.DataFrame) -> Finding:
    """Nearly all of them are inactive devices, so the rate takes the relative error of ``threshold_p_fa``."""
    row = line(table, detector=detector, n_antennas=M)
    if math.isnan(rate := their_false_alarm_rate(row)):
        raise NotRunError
    scale = rate / row["threshold_p_fa"] if row["threshold_p_fa"] else 1
    scaled = {f"p_fa{end}": scale * row[f"threshold_p_fa{end}"] for end in ("_low", "_high", "_se")}
    return against_value(row | scaled | {"p_fa": rate}, "p_fa", value, error)


def _values() -> Iterator[Claim]:
    for sweep, M, p_md, p_fa in _COMPUTED:
        detector = str(sweep.detectors[0])
        yield value_claim(sweep.name, detector, {"n_antennas": M}, "threshold_p_signature", *p_md)
        statement = f"{detector}, n_antennas={M}, their P_FA: {p_fa[0]}"
        yield Claim(sweep.name, statement, partial(_check_false_alarms, detector, M, *p_fa))


PAPER = Paper(
    title="Wang, Liu and Liu, activity and delay",
    note="""\
The values are not printed in that paper. They were computed with a transcription of the authors' code that takes the
devices in order, and have standard errors from 5% to 13%. The authors count a wrong delay as a miss and as a false
alarm. So their P_MD is `threshold_p_signature`, and their P_FA is a share of the N(D + 1) − K signatures that were
not sent.""",
    sweeps=(SWEEP, CROWDED),
    values=_values,
    main_point=MainPoint(SWEEP, str(SWEEP.detectors[0]), {"n_active": 90, "n_antennas": 8}),
)
