#!/usr/bin/env python3
"""Rewrite the tables and the figure of docs/standard.md from the results that ship with the package.

With --compute RESULTS, first compute those results in that folder, and write them into the package. That is done once
for each version of the benchmark, since a released version never changes. It resumes if it is stopped.
"""

import argparse
import re
import tempfile
from pathlib import Path

import pandas as pd

import mmpgd
from mmpgd.detectors import DETECTORS
from mmpgd.figures.standard import standard_figure
from mmpgd.report.pages import filled
from mmpgd.report.standard import StandardView, markdown_tables
from mmpgd.report.tables import markdown_table
from mmpgd.results import shipped
from mmpgd.results.records import Record
from mmpgd.results.standard import Row, StandardResults, computed_rows
from mmpgd.runner.driver import Placement, compute
from mmpgd.sweep.standard import SET_UPS

DOCS = Path(__file__).parents[1] / "docs"
FEWER_TRIALS = {"nf-cd": 50}
"""NF-CD takes longer than all the others together."""


def compute_shipped(folder: Path, package: Path, placement: Placement, trials: int | None = None) -> None:
    """Run every built-in detector on every set-up, and write the two tables that ``shipped`` reads."""
    sweeps = []
    for set_up in SET_UPS:
        counts = {name: min(trials or set_up.trials, FEWER_TRIALS.get(name, set_up.trials)) for name in DETECTORS}
        sweeps += [set_up.sweep([name for name in counts if counts[name] == n], n) for n in sorted({*counts.values()})]
    compute(sweeps, [Record.of(sweep) for sweep in sweeps], folder, placement)
    results, summary, counts = mmpgd.Results(folder), [], []
    for set_up in SET_UPS:
        rows: dict[str, Row] = {row.identity.label: row for row in computed_rows(results, set_up)}
        for name in DETECTORS:
            row, keys = rows[name], {"setup": set_up.name, "detector": name}
            if row.values["failures"]:
                raise SystemExit(f"{name} has failed on some trials of {set_up.name}")
            identity = {"detector_id": row.identity.id, "revision": row.identity.revision}
            summary.append(keys | identity | {"cannot_run": row.cannot_run} | row.values)
            own = pd.DataFrame(keys | vars(row.counts))
            counts.append(own.astype(dict.fromkeys(["trial", "misses", "active"], "int16")))
    package.mkdir(exist_ok=True)
    tables = {"summary": pd.DataFrame(summary).drop(columns=shipped.TIMES), "trials": pd.concat(filter(len, counts))}
    for name, table in tables.items():
        table.to_parquet(package / f"{name}.parquet", index=False, compression="zstd")


def shipped_view() -> StandardView:
    """Return the benchmark as it is shown in an empty folder."""
    with tempfile.TemporaryDirectory() as empty:
        return StandardView.of_benchmark(StandardResults(mmpgd.Results(empty)))


def page(text: str, view: StandardView) -> str:
    """Fill each pair of marks in the page."""
    set_ups = []
    for one in SET_UPS:
        point = one.point()
        own = point.scenario.sizes()
        sizes = f"{own.n_devices}, {own.n_active}, {own.n_antennas}, {point.fields['pilot_length']}"
        others = [f"`{k}={v}`" for k, v in one.fields.items() if not re.match("n_(dev|act|ant)|pilot_length", k)]
        scenario = ", ".join([f"`{one.scenario}`", *others])
        set_ups.append([f"`{one.name}`", one.title, sizes, scenario, ", ".join(one.given)])
    parts = {
        "set-ups": markdown_table(["Set-up", "What it is", "N, K, M, L", "Scenario and fields", "Also given"], set_ups),
        "results": f"{markdown_tables(view)}\n\n{view.trial_note()}",
    }
    return filled(text, parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compute", metavar="RESULTS", type=Path, help="a results folder that is used for this alone")
    parser.add_argument("--serial", action="store_true", help="compute in this process, without Ray")
    options = parser.parse_args()
    if options.compute:
        compute_shipped(options.compute.resolve(), Path(str(shipped.FOLDER)), Placement(serial=options.serial))
    view, path = shipped_view(), DOCS / "standard.md"
    path.write_text(page(path.read_text(encoding="utf-8"), view), encoding="utf-8")
    standard_figure(view).savefig(DOCS / "standard.png", dpi=130)
