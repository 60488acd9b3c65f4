"""Published experiments and their values, as data. One folder or file a paper."""

from mmpgd.experiments import (
    callebaut,
    fengler,
    ganesan,
    ke,
    lasting,
    liu_yu,
    marata,
    mismatch,
    out_of_step,
    wang_lau,
    wang_liu,
    wang_ollila,
)
from mmpgd.experiments.wang import sweeps as wang

ALL = {**wang.SWEEPS, **mismatch.SWEEPS}
"""What ``mmpgd run all`` runs: the sweeps of the paper's scenario, whose fields can be set for them all."""
OTHER_PAPERS = (
    *(marata.PAPER, liu_yu.PAPER, callebaut.PAPER, wang_ollila.PAPER, wang_liu.PAPER, ganesan.PAPER),
    *(ke.PAPER, wang_lau.PAPER, fengler.COVARIANCE_PAPER, fengler.UNSOURCED_PAPER),
)
FURTHER = out_of_step.SWEEPS | lasting.SWEEPS | {sweep.name: sweep for paper in OTHER_PAPERS for sweep in paper.sweeps}
"""The sweeps that run only by their own name."""
EXPERIMENTS = ALL | FURTHER
