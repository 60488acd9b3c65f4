#!/usr/bin/env python3
"""Rewrite analysis/reference from a results folder.

A saved row stays where the folder lacks it, or has fewer trials of it. So a detector can be added by running it alone.
After a new revision, name the detector with --revised: its saved rows and differences then go in any case.
"""

import argparse
from collections.abc import Collection, Iterator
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


def is_among(labels: pd.Series, detectors: Collection[str]) -> pd.Series:
    return labels.str.split(":").str[0].isin(detectors)


def merged(path: Path, table: pd.DataFrame, keys: list[str], revised: Collection[str]) -> pd.DataFrame:
    """Return the table's rows and the saved ones: of each, the one with the most trials."""
    if not path.exists():
        return table
    saved = read_csv(path)
    both = pd.concat([table, saved[~is_among(saved["detector"], revised)]], ignore_index=True)
    return both.sort_values("trials", ascending=False, kind="stable").drop_duplicates(keys).sort_values(keys)


def differences(results: Results, name: str, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield amp-map minus MM-PGD, and amp-robust minus each other detector but the genies."""
    ran, points = set(table["detector"]), table[[*scenario_fields(table), "seed"]].drop_duplicates()
    rivals = sorted(ran - {"amp-robust", "genie", "true-genie"})
    for pair in [("amp-map", "mm-pgd"), *(("amp-robust", rival) for rival in rivals)]:
        if ran >= set(pair):
            yield results.paired(name.removesuffix("-per-device"), *pair).merge(points).assign(sweep=name)


def main(folder: str, *names: str, revised: Collection[str] = ()) -> None:
    stored, pairs = ResultsSummaries(Results(folder)), REFERENCE / "paired.csv"
    for name, table in stored.papers_tables(seed=0).items():
        if table.empty or (names and name not in names):
            continue
        path, sweep = REFERENCE / f"{name}.csv", EXPERIMENTS.get(name.removesuffix("-per-device"))
        grid = [*sweep.panels, *sweep.axis] if sweep else []
        write_csv(merged(path, table, [*grid, "detector"], revised) if sweep else table, path)
        if sweep and not sweep.axis:
            write_csv(stored.results.roc(name, variant=stored.record(name).variant), REFERENCE / f"{name}-curves.csv")
        if revised and pairs.exists():
            saved = read_csv(pairs)
            stale = (saved["sweep"] == name) & (is_among(saved["first"], revised) | is_among(saved["second"], revised))
            write_csv(saved[~stale], pairs)
        for paired in differences(stored.results, name, table) if sweep else ():
            saved = read_csv(pairs) if pairs.exists() else paired[:0]
            same = (saved[["sweep", "first", "second"]] == paired[["sweep", "first", "second"]].iloc[0]).all(axis=1)
            write_csv(pd.concat([saved[~same], paired]).sort_values("sweep", kind="stable"), pairs)
        CsvSummaries(REFERENCE).presentation(name).figure(Showing()).savefig(REFERENCE / f"{name}.png", dpi=200)
    page = comparison_page(CsvSummaries(REFERENCE).papers_tables(seed=0), seed=0)
    (REFERENCE.parents[1] / "docs" / "reproduction.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", metavar="RESULTS")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all experiments that the folder has")
    parser.add_argument("--revised", nargs="+", default=(), metavar="DETECTOR")
    options = parser.parse_args()
    main(options.results, *options.names, revised=options.revised)
