#!/usr/bin/env python3
"""Rewrite analysis/reference from a results folder: update_reference.py RESULTS [NAME ...]

A saved row stays where the folder lacks it, or has fewer trials of it. So a detector can be added by running it alone.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mmpgd import Results
from mmpgd.catalogue.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.experiments import EXPERIMENTS
from mmpgd.publishing.presentation import Showing
from mmpgd.report.comparison import comparison_page
from mmpgd.report.exports import read_csv, write_csv
from mmpgd.report.labels import scenario_fields

REFERENCE = Path(__file__).resolve().parent / "reference"


def merged(path: Path, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the table's rows and the saved ones: of each, the one with the most trials."""
    if not path.exists():
        return table
    both = pd.concat([table, read_csv(path)], ignore_index=True)
    return both.sort_values("trials", ascending=False, kind="stable").drop_duplicates(keys).sort_values(keys)


def differences(results: Results, name: str, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield amp-map minus MM-PGD, and amp-robust minus each other detector but the genies."""
    ran, points = set(table["detector"]), table[[*scenario_fields(table), "seed"]].drop_duplicates()
    rivals = sorted(ran - {"amp-robust", "genie", "true-genie"})
    for pair in [("amp-map", "mm-pgd"), *(("amp-robust", rival) for rival in rivals)]:
        if ran >= set(pair):
            yield results.paired(name.removesuffix("-per-device"), *pair).merge(points).assign(sweep=name)


def main(folder: str, *names: str) -> None:
    stored, pairs = ResultsSummaries(Results(folder)), REFERENCE / "paired.csv"
    for name, table in stored.papers_tables(seed=0).items():
        if table.empty or (names and name not in names):
            continue
        path, sweep = REFERENCE / f"{name}.csv", EXPERIMENTS.get(name.removesuffix("-per-device"))
        grid = [*sweep.panels, *sweep.axis] if sweep else []
        write_csv(merged(path, table, [*grid, "detector"]) if sweep else table, path)
        if sweep and not sweep.axis:
            write_csv(stored.results.roc(name, variant=stored.record(name).variant), REFERENCE / f"{name}-curves.csv")
        for paired in differences(stored.results, name, table) if sweep else ():
            saved = read_csv(pairs) if pairs.exists() else paired[:0]
            same = (saved[["sweep", "first", "second"]] == paired[["sweep", "first", "second"]].iloc[0]).all(axis=1)
            write_csv(pd.concat([saved[~same], paired]).sort_values("sweep", kind="stable"), pairs)
        CsvSummaries(REFERENCE).presentation(name).figure(Showing()).savefig(REFERENCE / f"{name}.png", dpi=200)
    page = comparison_page(CsvSummaries(REFERENCE).papers_tables(seed=0), seed=0)
    (REFERENCE.parents[1] / "docs" / "reproduction.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
