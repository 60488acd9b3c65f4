"""Wang, Liu, Zhang and Lau, arXiv 2201.01485: activity that lasts from slot to slot."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from mmpgd.experiments.paper import MainPoint, Paper
from mmpgd.experiments.verdicts import TRANSCRIBED, Claim, Finding, against_value, line
from mmpgd.sweep.definition import Sweep

TRANSCRIBED_CELLS = 6
_WITHOUT = "amp-si:persistence=none"
SWEEP = Sweep(
    name="markov-paper",
    title="Wang, Liu, Zhang and Lau: activity that lasts",
    scenario="rayleigh",
    axis={"pilot_length": (225, 250, 275)},
    fixed={
        "n_devices": 2000,
        "n_active": 200,
        "n_antennas": 2,
        "pilots": "iid-gaussian",
        "cell_shape": "square",
        "cell_radius_m": 250,
        "inner_radius_m": 1,
        "path_loss_exponent": 3.67,
        "snr_db": 16,  # 23 dBm, less 128.1 + 36.7 log₁₀(0.25) dB, over −169 dBm/Hz in 10 MHz
        "persistence": 0.55,
        "warmup_slots": 2,
        "n_slots": 4,
    },
    detectors=(_WITHOUT, "amp-si", "amp-online"),
    trials=100,
)


def _check(detector: str, value: float, table: pd.DataFrame) -> Finding:
    row = line(table, detector=detector, pilot_length=250)
    return against_value(row, "p_md", value, row["p_md_se"] * math.sqrt(row["trials"] / TRANSCRIBED_CELLS))


def _values() -> Iterator[Claim]:
    for detector, value in (_WITHOUT, 0.084), ("amp-si", 0.028):
        statement = f"{detector}, pilot_length=250, p_md: {value} ({TRANSCRIBED})"
        yield Claim(SWEEP.name, statement, partial(_check, detector, value))


PAPER = Paper(
    title="Wang, Liu, Zhang and Lau, arXiv 2201.01485, activity that lasts",
    note=f"""\
We have seen no printed value. These are of slots 3 to 6 in {TRANSCRIBED_CELLS} cells, whose miss rates we take to vary
as much as ours. That allows a large error, since the set-up lies at AMP's phase transition: a slot has either hardly
any misses or many. Each device follows a Markov chain of its own, so K varies. The authors' code
(github.com/PolyuWirelessCommunicationLab/MMV-AMP-with-Side-Information at 3bbb5d7) switches exactly 90 devices on and
90 off, and then misses fewer. `amp-si` and `amp-online` both know the gains and the activity rate. Only `amp-si` is
told the persistence, and only `amp-online` the noise variance.""",
    sweeps=(SWEEP,),
    values=_values,
    main_point=MainPoint(SWEEP, "amp-si", {"pilot_length": 250}, "amp-online"),
)
