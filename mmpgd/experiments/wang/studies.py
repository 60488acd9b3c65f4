"""The paper's convergence figure and runtime sweeps. They run in one process, one trial at a time."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from mmpgd.detectors.mm_pgd import MmPgd
from mmpgd.likelihood import hermitian
from mmpgd.likelihood.model import Model
from mmpgd.numerics.arrays import energy, largest
from mmpgd.numerics.native import compilations
from mmpgd.scenarios.base import round_half_up
from mmpgd.scenarios.mixed_field import Scenario
from mmpgd.sweep.identity import stable_id
from mmpgd.sweep.point import Point
from mmpgd.validation import as_count

if TYPE_CHECKING:
    import pandas as pd

EVALUATORS = ("cholesky", "woodbury", "subspace")
HORIZON = 100
"""Iterations of the convergence study. The paper does not state its own."""
SAME_GAMMA = 1e-9
RUNTIME_AXES = {"A": "n_antennas", "B": "n_scatterers", "C": "n_devices"}


@dataclass(frozen=True)
class Row:
    """A scenario's fields, the parts of the study that show it, and its default number of trials."""

    fields: Mapping[str, Any]
    part: str
    trials: int


@dataclass(frozen=True)
class Study:
    """Scenarios, how to measure one trial of one, and how to summarise the measurements."""

    name: str
    title: str
    rows: Sequence[Row]
    measure: Callable[[Point, int], list[dict[str, Any]]]
    summarise: Callable[["pd.DataFrame"], "pd.DataFrame"]
    detectors: tuple[str, ...]

    def points(self, values: Mapping[str, Any], seed: int) -> dict[Point, tuple[str, int]]:
        """Return each distinct point, with the parts that show it and its default number of trials."""
        points: dict[Point, tuple[str, int]] = {}
        for row in self.rows:
            point = Point(Scenario(**{**row.fields, **values}), as_count("seed", seed, 0))
            parts, trials = points.get(point, ("", 0))
            points[point] = parts if row.part in parts else parts + row.part, max(trials, row.trials)
        return points

    def file_name(self, values: Mapping[str, Any], seed: int) -> str:
        """Name the files: by the study alone, or with an id if its points were changed."""
        own, standard = (sorted(point.id for point in self.points(*given)) for given in ((values, seed), ({}, 0)))
        return self.name if own == standard else f"{self.name}-{stable_id(own)[:8]}"


def _descent(point: Point, trial: int) -> list[dict[str, Any]]:
    objective = MmPgd(iterations=HORIZON).detect(point.draw(trial).problem).objective
    assert objective is not None
    objective = np.pad(objective, (0, HORIZON + 1 - len(objective)), mode="edge")
    gaps = (objective - objective.min()) / (objective[0] - objective.min() or 1)
    return [{"iteration": t, "objective": objective[t], "gap": gaps[t]} for t in range(HORIZON + 1)]


def _summarise_descent(rows: "pd.DataFrame") -> "pd.DataFrame":
    rows = rows.sort_values(["n_scatterers", "trial", "iteration"])
    rows = rows.assign(rise=rows.groupby(["n_scatterers", "trial"])["objective"].diff().fillna(0))
    return rows.groupby([*Scenario().describe(), "seed", "iteration"], as_index=False).agg(
        trials=("trial", "size"),
        gap=("gap", "median"),
        gap_low=("gap", "min"),
        gap_high=("gap", "max"),
        largest_rise=("rise", "max"),
        code_version=("code_version", "last"),
    )


def _race(point: Point, trial: int) -> list[dict[str, Any]]:
    """Time 25 iterations under each evaluator, and compare their ends with Cholesky's."""
    problem, K = point.draw(trial).problem, point.fields["n_active"]
    model, small = Model.of(problem), Scenario(n_devices=12, n_active=2, n_antennas=6, pilot_length=4, n_scatterers=3)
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


def _summarise_race(rows: "pd.DataFrame") -> "pd.DataFrame":
    fields = [*Scenario().describe(), "seed"]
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


STUDIES = {
    "convergence": Study(
        "convergence",
        "MM-PGD's objective against the iteration",
        [Row({"n_scatterers": count}, "", 20) for count in (8, 24)],
        _descent,
        _summarise_descent,
        ("mm-pgd",),
    ),
    "runtime": Study(
        "runtime",
        "Time of the three evaluators, in the paper's sweeps A, B and C",
        [
            *(Row({"snr_db": 5, "n_scatterers": 4, "n_antennas": M}, "A", 20) for M in (16, 32, 48, 64, 96)),
            *(Row({"snr_db": 5, "n_scatterers": count}, "B", 20) for count in (2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32)),
            *(
                Row({"snr_db": 5, "n_devices": N, "n_active": round_half_up(N / 8)}, "C", 5)
                for N in (50, 100, 200, 400)
            ),
        ],
        _race,
        _summarise_race,
        tuple(f"mm-pgd:evaluator={evaluator}" for evaluator in EVALUATORS),
    ),
}
