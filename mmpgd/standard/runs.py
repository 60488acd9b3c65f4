"""What goes to MLflow of the standard benchmark: one run per detector, with metrics of its own for each set-up.

MLflow's table and its page Compare show a metric's last step. With the set-up as the step, they would put one
detector's last set-up beside another set-up of a detector that cannot run on that one.
"""

import math

from mmpgd.standard.set_ups import SEED, SET_UPS, VERSION
from mmpgd.standard.view import StandardView
from mmpgd.tracking.runs import PARTS, SWEEP_METRICS, Run, colours_of, option_params

_MEANING = (
    "Each set-up has its own metrics, such as `p_md/{first}`. Compare detectors only within one set-up. "
    "`rank/{first}` is 1 plus the number of detectors that are clearly better there. "
    "The artifact `{name}.png` shows the whole ranking. Some detectors are told more than others: see the column "
    "`told` of `{name}.csv`."
)


def standard_runs(view: StandardView) -> list[Run]:
    """Return the runs of the given and the shipped detectors. A set-up that one cannot run on has no metrics."""
    names, colours, runs = [one.name for one in SET_UPS], colours_of(view), []
    meaning = _MEANING.format(first=names[0], name=view.name)
    for label in view.detectors():
        own, rows = view.identities[label], view.summary[view.summary["detector"] == label].to_dict("records")
        params = {"detector": label, "detector_id": own.id, PARTS: ",".join(names), "benchmark_version": VERSION}
        params |= {"seed": str(SEED), "shipped": str(all(row["shipped"] for row in rows)).lower()}
        metrics = [
            (f"{column}/{row['setup']}", float(row[column]), 0)
            for row in rows
            for column in (*SWEEP_METRICS, "rank", "rank_worst")
            if not row["cannot_run"] and math.isfinite(row[column])
        ]
        gaps = "".join(f"\n\nIt cannot run on {row['setup']}: {row['cannot_run']}" for row in rows if row["cannot_run"])
        ranking = tuple(f"rank/{name}" for name in names)
        runs.append(Run(label, params | option_params([own]), metrics, meaning + gaps, colours[label], ranking))
    return runs
