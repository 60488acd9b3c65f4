"""The studies' summaries as text for a terminal."""

import pandas as pd

from mmpgd.experiments.wang.runtime import RUNTIME_AXES, SAME_GAMMA
from mmpgd.report import labels
from mmpgd.report.tables import aligned


def convergence_table(summary: pd.DataFrame) -> str:
    """Return the normalised objective gap at a few iterations."""
    rows = summary[summary["iteration"].isin([1, 5, 10, 25, 50])].to_dict("records")
    lines = [
        [str(r["n_scatterers"]), str(r["iteration"]), *(f"{r[c]:.2e}" for c in ("gap", "gap_low", "gap_high"))]
        for r in rows
    ]
    table = aligned([["n_scatterers", "iteration", "median gap", "least", "most"], *lines])
    return f"convergence: share of MM-PGD's descent that is left ({labels.trial_count(summary)})\n\n{table}"


def evaluators_agree(summary: pd.DataFrame) -> bool:
    """Say whether every evaluator ended at Cholesky's γ and top K in every trial."""
    return bool(summary["same_top_k"].all() and summary["gamma_difference"].max() <= SAME_GAMMA)


def runtime_table(summary: pd.DataFrame) -> str:
    """Return the paper's tables, with the third evaluator and the check that all agree."""
    blocks = [f"runtime: seconds for 25 iterations on one thread ({labels.trial_count(summary)})"]
    for sweep, rows in summary.groupby("sweep"):
        axis = RUNTIME_AXES[str(sweep)]
        lines = [
            [axis, "cholesky", "woodbury", "speed-up", "subspace", "speed-up", "rank", "gamma off by", "same top K"]
        ]
        for value, point in rows.groupby(axis):
            seconds = dict(zip(point["evaluator"], point["seconds"], strict=True))
            line = [str(value), f"{seconds['cholesky']:.3f}"]
            for evaluator in ("woodbury", "subspace"):
                line += [f"{seconds[evaluator]:.3f}", f"{seconds['cholesky'] / seconds[evaluator]:.1f}x"]
            line += [f"{point['effective_rank'].mean():.0f}", f"{point['gamma_difference'].max():.0e}"]
            lines.append([*line, "yes" if point["same_top_k"].all() else "NO"])
        blocks.append(f"Sweep {sweep}\n{aligned(lines)}")
    verdict = "agree" if evaluators_agree(summary) else "DO NOT all agree"
    blocks.append(f"The evaluators {verdict} on the top K, and on gamma to {SAME_GAMMA:g}. Rank is W's mean size.")
    return "\n\n".join(blocks)
