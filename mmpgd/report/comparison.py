"""The comparison of stored summaries with the paper, as a Markdown page."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib import resources

import pandas as pd

from mmpgd.detectors import DETECTORS
from mmpgd.detectors.inputs import Input
from mmpgd.experiments import ALL, EXPERIMENTS, OTHER_PAPERS
from mmpgd.experiments.paper import Paper
from mmpgd.experiments.verdicts import AGREES, DIFFERS, NOT_RUN, UNRESOLVED, Claim, Finding, NotRunError
from mmpgd.experiments.wang import claims
from mmpgd.experiments.wang.runtime import RUNTIME_AXES
from mmpgd.report.labels import base_name, knowledge_note
from mmpgd.report.tables import markdown_table

_KEEP_STATE = [name for name, kind in DETECTORS.items() if Input.EARLIER_SLOTS in kind.uses]
_METHOD = """\
- A value **agrees** if it differs from the paper's by at most three standard errors (s.e.) of the difference. That
  includes the paper's own sampling error, on the assumption that its trials vary as much as ours.
- A trend agrees if it shows by three standard errors on every curve, and is never reversed by that much. It is
  **unresolved** if the trials are too few to tell.
- A speed-up depends on both programs and on both machines. It agrees if it is within a factor of 2.
- Intervals are 95% intervals. Where a claim is made in words, the number that we chose for it is in [brackets]."""


def comparison_page(tables: Mapping[str, pd.DataFrame], seed: int) -> str:
    """Return the page. A claim whose experiment is missing is listed as not run.

    The other papers come last, and only those of which something is stored.
    """
    tables = {name: table.copy() for name, table in tables.items()}  # a copy holds its columns in few, quick blocks
    order = [*EXPERIMENTS, "convergence", "runtime"]
    sections = {
        "Printed values": _judged(claims.values(), tables),
        "Claimed trends": _judged(sorted(claims.trends(), key=lambda claim: order.index(claim.experiment)), tables),
        "Woodbury's speed-ups over Cholesky": _judged(claims.speedups(), tables),
    }
    verdicts = (AGREES, DIFFERS, UNRESOLVED, NOT_RUN)
    papers = [paper for paper in OTHER_PAPERS if any(sweep.name in tables for sweep in paper.sweeps)]
    others = {paper.title: _judged(paper.values(), tables) for paper in papers}
    counts = {title: Counter(found.verdict for _, found in judged) for title, judged in (sections | others).items()}
    doubted = [
        pair for title in list(sections)[:2] for pair in sections[title] if pair[1].verdict in (DIFFERS, UNRESOLVED)
    ]
    blocks = [
        "# Reproduction of the paper",
        f"This page compares our results with the papers'. It is the output of `mmpgd compare`, on seed {seed}.",
        _METHOD,
        markdown_table(
            ["", *(verdict.strip("*") for verdict in verdicts)],
            [[t, *(str(c[v]) for v in verdicts)] for t, c in counts.items()],
        ),
        "## The paper's values and trends that do not reproduce, or are unresolved",
        _findings(doubted) if doubted else "None of those that were run.",
    ]
    for title, judged in sections.items():
        blocks += [f"## {title}", _findings(judged)]
    blocks += [
        "## Shared or per-device scatterers",
        "The paper does not say clearly whether near-field devices share their scatterers. This table compares its\n"
        "values for a cell of near-field devices with ours for per-device scatterers, which come from\n"
        "`mmpgd run exp6 --set scatterers=per-device`. They are the reason why shared scatterers are the default,\n"
        "and they are not counted above.",
        _findings(_judged(claims.per_device_values(), tables)),
        "## Cost",
        _cost(tables),
        resources.files("mmpgd.experiments.wang").joinpath("assumptions.md").read_text(encoding="utf-8").strip(),
    ]
    for paper in papers:
        blocks += [f"## Another paper: {paper.title}", paper.note, _findings(others[paper.title])]
        blocks += _beside_ours(paper, tables)
    if left_out := [sweep.name for paper in OTHER_PAPERS if paper not in papers for sweep in paper.sweeps]:
        blocks.append(f"These experiments of other papers were not run: {', '.join(left_out)}.")
    return "\n\n".join(blocks) + "\n"


def _beside_ours(paper: Paper, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return a paragraph on our detector and the paper's own detector, if both were run at its main point."""
    with contextlib.suppress(NotRunError):
        if main := paper.main_point:
            return [f"{main.sentence(tables)}\n{knowledge_note([main.ours, main.detector])}".strip()]
    return []


def _judged(listed: Iterable[Claim], tables: Mapping[str, pd.DataFrame]) -> list[tuple[Claim, Finding]]:
    judged = []
    for claim in listed:
        try:
            found = claim.check(tables[claim.experiment]) if claim.experiment in tables else Finding("", NOT_RUN)
        except NotRunError:
            found = Finding("", NOT_RUN)
        judged.append((claim, found))
    return judged


def _findings(judged: list[tuple[Claim, Finding]]) -> str:
    rows = [[claim.experiment, claim.statement, found.ours, found.verdict] for claim, found in judged]
    return markdown_table(["Experiment", "The paper", "Ours", "Verdict"], rows)


def _cost(tables: Mapping[str, pd.DataFrame]) -> str:
    """Scale the measured solver times to the default budgets. A point that sweeps share counts once in the total."""
    rows, shared = [], dict[tuple[object, ...], float]()
    for name, sweep in EXPERIMENTS.items():
        if name in tables:
            table, fields = tables[name], [*sweep.points[0].fields, "detector"]
            table = table[table["detector"].isin(sweep.detectors)].dropna(subset="cpu_seconds")
            keeps_state = table["detector"].map(base_name).isin(_KEEP_STATE)
            slots = table.get("n_slots", 1) + table.get("warmup_slots", 0) * keeps_state  # a row's time is of one slot
            hours = table["cpu_seconds"] * slots * sweep.trials / 3600
            for key, cost in zip(table[fields].itertuples(index=False), hours * (name in ALL), strict=True):
                shared[tuple(key)] = max(cost, shared.get(tuple(key), 0))
            partial = " (some points or detectors only)" * (len(table) < len(sweep.points) * len(sweep.detectors))
            rows.append([name + partial, str(tables[name]["trials"].min()), str(sweep.trials), f"{hours.sum():.2f}"])
    rows.append(["The sweeps of `all`, with shared points once", "", "", f"{sum(shared.values()):.2f}"])
    if "runtime" in tables:
        table = tables["runtime"].drop_duplicates([*RUNTIME_AXES.values(), "evaluator"])
        hours = table["seconds"] * table["sweep"].map({"A": 20, "B": 20, "C": 5}) / 3600
        rows.append(["runtime", str(table["trials"].min()), "20, and 5 in sweep C", f"{hours.sum():.2f}"])
    note = "The core-hours are the default detectors' measured CPU time, scaled to the default number of trials."
    header = ["Experiment", "Trials a point here", "By default", "Core-hours by default"]
    return f"{note}\n\n{markdown_table(header, rows)}"
