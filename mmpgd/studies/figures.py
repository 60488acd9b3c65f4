"""The figures of the convergence and runtime studies."""

from typing import Any

import pandas as pd

from mmpgd.experiments.wang.runtime import RUNTIME_AXES
from mmpgd.figures import style
from mmpgd.report import labels
from mmpgd.report.chart import COLUMN_INCHES, PAGE_INCHES, Key
from mmpgd.report.looks import looks
from mmpgd.scenarios import DEFAULT
from mmpgd.studies.measuring import HORIZON

EVALUATOR_LOOKS: dict[str, dict[str, Any]] = {
    "cholesky": {"color": "0.3", "marker": "s", "label": "Cholesky"},
    "woodbury": {"color": "#d7191c", "marker": "o", "label": "Kronecker–Woodbury"},
    "subspace": {"color": "#5e2b97", "marker": "D", "linestyle": "--", "label": "Subspace (ours)"},
}


def convergence_figure(summary: pd.DataFrame, *, one_column: bool = False) -> style.JournalFigure:
    """Draw the normalised objective gap: the median over trials, and their range."""
    with style.journal():
        panels, styles = list(labels.by_panel(summary, ["n_scatterers"])), looks(["mm-pgd"])
        down = len(panels) if one_column else 1
        figure = style.JournalFigure(figsize=(PAGE_INCHES if len(panels) > down else COLUMN_INCHES, 3))
        for letter, axes, (values, rows) in zip(
            "ab", figure.subplots(down, len(panels) // down, squeeze=False).flat, panels, strict=False
        ):
            rows = rows[rows["gap"] > 0]
            axes.plot(rows["iteration"], rows["gap"], markevery=5, **styles["mm-pgd"] | {"markersize": 3})
            axes.fill_between(
                rows["iteration"], rows["gap_low"], rows["gap_high"], color="#d7191c", alpha=0.18, linewidth=0
            )
            axes.plot([0, 25, 25], [0.01, 0.01, 1e-9], color="0.3", linewidth=0.6, linestyle="--")
            axes.set(title=f"({letter}) {labels.setting(values)}", xlabel="Iteration $t$", xlim=(0, HORIZON))
            axes.set_ylabel("Normalised objective gap")
            style.log_axis(axes, 1e-6, 1.5)
        fixed = labels.constants(summary, ["n_scatterers"], DEFAULT)
        note = f"{labels.setting(fixed)}. {labels.trial_count(summary)}. "
        note += "Line: median. Band: range. Dashes: 99% of the descent at 25 iterations. "
        note += f"The gap is to the best of {HORIZON} iterations."
        style.frame(figure, {"": [Key("MM-PGD", styles["mm-pgd"])]}, note, height=2.5 * down)
    return figure


def runtime_figure(summary: pd.DataFrame, *, one_column: bool = False) -> style.JournalFigure:
    """Draw each evaluator's time along sweeps A, B and C."""
    with style.journal():
        sweeps = list(summary.groupby("sweep"))
        figure = style.JournalFigure(figsize=(COLUMN_INCHES if one_column else PAGE_INCHES, 3))
        down = len(sweeps) if one_column else 1
        for axes, (sweep, rows) in zip(
            figure.subplots(down, len(sweeps) // down, sharey=True, squeeze=False).flat, sweeps, strict=True
        ):
            axis = RUNTIME_AXES[str(sweep)]
            for evaluator, look in EVALUATOR_LOOKS.items():
                own = rows[rows["evaluator"] == evaluator].sort_values(axis)
                spread = [(own["seconds"] - own["seconds_low"]).abs(), (own["seconds_high"] - own["seconds"]).abs()]
                axes.errorbar(own[axis], own["seconds"], spread, linewidth=1, markersize=3.5, capsize=1.5, **look)
            fixed = {field: rows[field].iloc[0] for field in RUNTIME_AXES.values() if field != axis}
            axes.set(title=f"Sweep {sweep}: {labels.setting(fixed)}", xlabel=labels.axis_title(axis))
        for axes in figure.axes[:down]:
            axes.set_ylabel("Time for 25 iterations (s)")
        style.log_axis(figure.axes[0], summary["seconds_low"].min() / 2, summary["seconds_high"].max() * 2)
        figure.axes[len(sweeps) // 2].legend(loc="lower right")
        fixed = labels.constants(summary, [], DEFAULT)
        note = f"MM-PGD on one thread. {labels.setting(fixed)}. {labels.trial_count(summary)}."
        style.frame(figure, {}, f"{note} Bars: range.", height=2.6 if down == 1 else 2.2 * down)
    return figure
