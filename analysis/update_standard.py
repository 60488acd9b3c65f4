#!/usr/bin/env python3
"""Rewrite the tables and the figure of docs/standard.md from the results that ship with the package.

With --compute RESULTS, first ship the rows of every built-in detector whose current revision has none, or of the named
ones. They are computed in that folder, and the same command resumes if it is stopped. Shipped rows never change.
"""

import argparse
import re
import tempfile
from pathlib import Path

import mmpgd
from mmpgd.report.pages import filled
from mmpgd.report.tables import markdown_table
from mmpgd.runner.placement import Placement
from mmpgd.standard.figure import standard_figure
from mmpgd.standard.results import StandardResults
from mmpgd.standard.set_ups import SET_UPS
from mmpgd.standard.shipping import missing, ship
from mmpgd.standard.view import StandardView, markdown_tables

DOCS = Path(__file__).parents[1] / "docs"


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
    parser.add_argument("--detectors", nargs="+", metavar="NAME", help="default: all that have no rows")
    parser.add_argument("--trials", type=int, help="at most so many in a set-up, for a very slow detector")
    parser.add_argument("--serial", action="store_true", help="compute in this process, without Ray")
    options = parser.parse_args()
    if options.compute and (names := options.detectors or missing()):
        try:
            folders = ship(names, options.compute.resolve(), Placement(serial=options.serial), options.trials)
        except mmpgd.InputError as error:
            parser.error(str(error))
        print("Shipped:", *folders, sep="\n")
    if missing():
        print(f"The current revision of {', '.join(missing())} has no shipped rows. --compute RESULTS adds them.")
    view, path = shipped_view(), DOCS / "standard.md"
    path.write_text(page(path.read_text(encoding="utf-8"), view), encoding="utf-8")
    standard_figure(view).savefig(DOCS / "standard.png", dpi=130)
