"""What goes to MLflow of the standard benchmark: one run per detector, with the set-up as the step."""

import math

from mmpgd.report.looks import looks
from mmpgd.standard.set_ups import SEED, SET_UPS, VERSION
from mmpgd.standard.view import StandardView
from mmpgd.tracking.runs import SWEEP_METRICS, Run


def standard_runs(view: StandardView) -> list[Run]:
    """Return the runs of the given and the shipped detectors. A set-up that one cannot run on has no step."""
    steps, runs = {one.name: step for step, one in enumerate(SET_UPS)}, []
    meaning = " ".join(f"Step {step} is {name}." for name, step in steps.items())
    for label in view.detectors():
        own, rows = view.identities[label], view.summary[view.summary["detector"] == label].to_dict("records")
        params = {"detector": label, "detector_id": own.id, "axis": "setup", "benchmark_version": VERSION}
        params |= {"seed": str(SEED), "shipped": str(all(row["shipped"] for row in rows)).lower()}
        metrics = [
            (column, float(row[column]), steps[row["setup"]])
            for row in rows
            for column in (*SWEEP_METRICS, "rank", "rank_worst")
            if not row["cannot_run"] and math.isfinite(row[column])
        ]
        gaps = "".join(f" It cannot run on {row['setup']}: {row['cannot_run']}" for row in rows if row["cannot_run"])
        colour = next(iter(looks([view.titled(label)]).values()))["color"]
        runs.append(Run(label, params, metrics, meaning + gaps, colour))
    return runs
