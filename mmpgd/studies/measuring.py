"""Measuring one trial of each study, and summarising the measurements."""

import time
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mmpgd import scenarios
from mmpgd.detectors.mm_pgd import MmPgd
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import energy, largest
from mmpgd.numerics.native import compilations
from mmpgd.sweep.point import Point

EVALUATORS = ("cholesky", "woodbury", "subspace")
HORIZON = 100
"""Iterations of the convergence study. The paper does not state its own."""


def descent(point: Point, trial: int) -> list[dict[str, Any]]:
    """Follow MM-PGD's objective, and its gap to the least value."""
    objective = MmPgd(iterations=HORIZON).detect(point.draw(trial).problem).objective
    assert objective is not None
    objective = np.pad(objective, (0, HORIZON + 1 - len(objective)), mode="edge")
    gaps = (objective - objective.min()) / (objective[0] - objective.min() or 1)
    return [{"iteration": t, "objective": objective[t], "gap": gaps[t]} for t in range(HORIZON + 1)]


def summarise_descent(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the median and the range of the gap at each iteration."""
    rows = rows.sort_values(["n_scatterers", "trial", "iteration"])
    rows = rows.assign(rise=rows.groupby(["n_scatterers", "trial"])["objective"].diff().fillna(0))
    return rows.groupby([*scenarios.build().describe(), "seed", "iteration"], as_index=False).agg(
        trials=("trial", "size"),
        gap=("gap", "median"),
        gap_low=("gap", "min"),
        gap_high=("gap", "max"),
        largest_rise=("rise", "max"),
        code_version=("code_version", "last"),
    )


def race(point: Point, trial: int) -> list[dict[str, Any]]:
    """Time 25 iterations under each evaluator, and compare their ends with Cholesky's."""
    problem, K = point.draw(trial).problem, point.fields["n_active"]
    model = Model.of(problem)
    small = scenarios.build(n_devices=12, n_active=2, n_antennas=6, pilot_length=4, n_scatterers=3)
    columns = np.count_nonzero(energy(model.factors_h), axis=1)
    path = [state.gamma for state, _ in islice(MmPgd().iterates(problem), 26)]
    rank = float(np.mean([columns[gamma[model.structured] > 0].sum() for gamma in path]))
    rows, ends = [], []
    for evaluator in EVALUATORS:
        detector, compiled = MmPgd(evaluator=evaluator), -1
        detector.detect(small.draw().problem)
        while compiled != compilations():
            compiled, start = compilations(), time.perf_counter()
            found = detector.detect(problem)
            seconds = time.perf_counter() - start
        assert found.objective is not None
        ends.append((found.scores, found.objective[-1]))
        gamma, value = ends[0]
        rows.append(
            {
                "evaluator": evaluator,
                "seconds": seconds,
                "effective_rank": rank,
                "gamma_difference": float(np.linalg.norm(found.scores - gamma) / (np.linalg.norm(gamma) or 1)),
                "value_difference": float(abs(found.objective[-1] - value) / abs(value)),
                "same_top_k": set(found.top(K).tolist()) == set(largest(gamma, K).tolist()),
            }
        )
    return rows


def summarise_race(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each evaluator's time and speed-up at each point of each sweep."""
    fields = [*scenarios.build().describe(), "seed"]
    rows = rows.assign(sweep=rows["parts"].map(list)).explode("sweep")
    table = rows.groupby(["sweep", *fields, "evaluator"], as_index=False).agg(
        trials=("trial", "size"),
        seconds=("seconds", "mean"),
        seconds_low=("seconds", "min"),
        seconds_high=("seconds", "max"),
        effective_rank=("effective_rank", "mean"),
        gamma_difference=("gamma_difference", "max"),
        value_difference=("value_difference", "max"),
        same_top_k=("same_top_k", "all"),
        code_version=("code_version", "last"),
    )
    reference = table["seconds"].where(table["evaluator"] == "cholesky").groupby([table[f] for f in fields])
    return table.assign(speedup=reference.transform("max") / table["seconds"])


def race_seconds(trials: Sequence[Point]) -> float:
    """Estimate the runtime study's cost, from the speed of one factorisation on this machine."""
    size, start = 1000, time.perf_counter()
    hermitian.invert_lower(hermitian.factorise(np.eye(size, dtype=complex, order="F")))
    per_operation = (time.perf_counter() - start) / (4 * size**3)
    operations = 0.0
    for point in trials:
        N, M, L, r = (point.fields[name] for name in ("n_devices", "n_antennas", "pilot_length", "n_scatterers"))
        operations += 120 * ((L * M) ** 3 + (0.3 * N * r) ** 3 + 2 * (L * min(r, M)) ** 3) + 400 * N * (L * M) ** 2
    return per_operation * operations
