"""The table and the figure that belong to a view."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mmpgd.report import tables
from mmpgd.report.standard import StandardView, terminal_table
from mmpgd.report.view import FALSE_ALARM_TARGET, View

if TYPE_CHECKING:
    from mmpgd.figures.style import Figure


@dataclass(frozen=True, kw_only=True)
class Showing:
    """The user's choices of presentation. Without a ``metric``, a sweep shows its own."""

    one_column: bool = False
    long_table: bool = False
    metric: str | None = None
    false_alarm_target: float = FALSE_ALARM_TARGET

    def table(self, view: View) -> str:
        """Return the text for a terminal."""
        if isinstance(view, StandardView):
            return terminal_table(view.showing(self.metric), long=self.long_table)
        study = {"convergence": tables.convergence_table, "runtime": tables.runtime_table}.get(view.name)
        table = tables.long_table if self.long_table else tables.sweep_table
        return study(view.summary) if study else table(view.showing(self.metric), self.false_alarm_target)

    def figure(self, view: View) -> "Figure":
        """Return the figure. Only this imports matplotlib, which a run with an up-to-date figure does without."""
        from mmpgd.figures.curves import sweep_figure
        from mmpgd.figures.roc import roc_figure
        from mmpgd.figures.solver import convergence_figure, runtime_figure
        from mmpgd.figures.standard import standard_figure

        if isinstance(view, StandardView):
            return standard_figure(view.showing(self.metric), one_column=self.one_column)
        if study := {"convergence": convergence_figure, "runtime": runtime_figure}.get(view.name):
            return study(view.summary)
        view = view.showing(self.metric).for_drawing()
        return (
            roc_figure(view, self.false_alarm_target)
            if view.shows_roc
            else sweep_figure(view, one_column=self.one_column)
        )
