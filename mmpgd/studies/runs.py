"""What goes to MLflow of the studies."""

import pandas as pd

from mmpgd.experiments.wang.runtime import RUNTIME_AXES
from mmpgd.tracking.runs import Run, run_of, steps_of


def convergence_runs(summary: pd.DataFrame) -> list[Run]:
    """Return a run for each number of scatterers, with the iteration as the step."""
    runs = []
    for count, rows in summary.groupby("n_scatterers"):
        steps, meaning = steps_of(rows, "iteration")
        params, metrics = {"detector": "mm-pgd", "axis": "iteration"}, ("gap", "gap_low", "gap_high")
        runs.append(run_of(f"mm-pgd, n_scatterers={count}", rows, params, "iteration", steps, metrics, meaning))
    return runs


def runtime_runs(summary: pd.DataFrame) -> list[Run]:
    """Return a run for each sweep and evaluator."""
    runs, metrics = [], ("seconds", "speedup", "effective_rank", "gamma_difference")
    for (sweep, evaluator), rows in summary.groupby(["sweep", "evaluator"]):
        axis = RUNTIME_AXES[str(sweep)]
        (steps, meaning), params = (
            steps_of(rows, axis),
            {"sweep": str(sweep), "evaluator": str(evaluator), "axis": axis},
        )
        runs.append(run_of(f"{evaluator}, sweep {sweep}", rows, params, axis, steps, metrics, meaning))
    return runs
