"""Fig. 2 of Marata, Ollila and Alves, arXiv 2405.02741: CL-MP and CWO under unequal gains."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from mmpgd.experiments.paper import Paper
from mmpgd.experiments.verdicts import Claim, Finding, against_value, line
from mmpgd.sweep.definition import Sweep

PAPERS_TRIALS = 5000
_CWO = "cwo:sweeps=15"
SWEEP = Sweep(
    name="clmp-fig2",
    title="Number of antennas, under Rayleigh fading with gains from -15 to 0 dB",
    scenario="rayleigh",
    axis={"n_antennas": range(10, 61, 10)},
    panels={"n_active": range(10, 51, 10)},
    fixed={"n_devices": 1000, "pilot_length": 64, "snr_db": -7.5, "power_spread_db": 7.5},
    detectors=(_CWO, "cl-mp", "mmv-amp", "amp-map", "amp-robust"),
)
_READ = {  # (K, M): CWO's P_MD, CWO's exact recovery, and CL-MP's
    (10, 10): (0.05, 0.62, 0.67),
    (30, 20): (0.022, 0.47, 0.53),
    (30, 40): (0.0019, 0.95, 0.96),
    (50, 20): (0.067, 0.01, 0.02),
    (50, 40): (0.019, 0.32, 0.40),
    (50, 60): (0.0058, 0.73, 0.78),
}


def _values() -> Iterator[Claim]:
    for (K, M), read in _READ.items():
        for (detector, column), value in zip(
            ((_CWO, "p_md"), (_CWO, "p_exact"), ("cl-mp", "p_exact")), read, strict=True
        ):
            statement = f"{detector}, n_active={K}, n_antennas={M}, {column}: {value}"
            yield Claim(SWEEP.name, statement, partial(_check, K, M, detector, column, value))


def _check(K: int, M: int, detector: str, column: str, value: float, table: pd.DataFrame) -> Finding:
    row = line(table, detector=detector, n_active=K, n_antennas=M)
    sampling = row.get(f"{column}_se", math.nan) * math.sqrt(row["trials"] / PAPERS_TRIALS)
    return against_value(row, column, value, math.hypot(sampling, 0.05 * value if column == "p_md" else 0.01))


PAPER = Paper(
    title="Marata, Ollila and Alves, arXiv 2405.02741, Fig. 2",
    note=f"""\
The values are read off a figure of {PAPERS_TRIALS} trials. Beside that sampling error, the reading is allowed a
standard error of 5% on the logarithmic P_MD axis, and of 0.01 on the linear axis of exact recovery.""",
    sweeps=(SWEEP,),
    values=_values,
)
