#!/usr/bin/env python3
"""Rewrite analysis/reference from a results folder: update_reference.py RESULTS [NAME ...]"""

import sys
from pathlib import Path

import pandas as pd

from mmpgd import Results
from mmpgd.experiments import EXPERIMENTS
from mmpgd.experiments.wang.studies import STUDIES
from mmpgd.report.comparison import comparison_page
from mmpgd.report.exports import read_csv, write_csv
from mmpgd.report.labels import scenario_fields
from mmpgd.report.shelf import SavedTables, StoredTables
from mmpgd.workflow.showing import Showing

REFERENCE = Path(__file__).resolve().parent / "reference"


def main(folder: str, *names: str) -> None:
    stored, pairs = StoredTables(Results(folder)), REFERENCE / "paired.csv"
    for name, table in stored.papers_tables(seed=0).items():
        if table.empty or (names and name not in names):
            continue
        write_csv(table, REFERENCE / f"{name}.csv")
        if name in EXPERIMENTS and not EXPERIMENTS[name].axis:
            write_csv(stored.results.roc(name, variant=stored.record(name).variant), REFERENCE / f"{name}-curves.csv")
        if name not in STUDIES:
            paired = stored.results.paired(name.removesuffix("-per-device"), "amp-map", "mm-pgd")
            paired = paired.merge(table[[*scenario_fields(table), "seed"]].drop_duplicates()).assign(sweep=name)
            others = [read_csv(pairs).query("sweep != @name")] if pairs.exists() else []
            write_csv(pd.concat([*others, paired]).sort_values("sweep", kind="stable"), pairs)
        Showing().figure(SavedTables(REFERENCE).view(name)).savefig(REFERENCE / f"{name}.png", dpi=200)
    page = comparison_page(SavedTables(REFERENCE).papers_tables(seed=0), seed=0)
    (REFERENCE.parents[1] / "docs" / "reproduction.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
