"""Links that open MLflow's UI on one panel of a figure.

Each run has a tag with the id of its panel, and the experiment has a saved view for each id. The view filters by the
id, so no user's text is ever part of a filter, and a link keeps working when its runs are replaced.
"""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from mmpgd.sweep.identity import stable_id

PANEL = "mmpgd.panel"
RANKING = "mmpgd.ranking"
"""The tag that lists the metrics of ``Run.ranking``."""
VIEW = "mlflow.sharedViewState."
"""The start of the name of an experiment's tag that holds a saved view."""
CHARTS = ("p_md", "auc", "seconds")
"""The charts that a link opens on. Without a filter, P_MD is far down among some thirty, in alphabetical order."""


@dataclass(frozen=True)
class Panel:
    """The runs of one panel of one variant, from one results folder.

    Args:
        source: the name of the results folder.
        title: the panel's values, such as ``snr_db=5``. It is empty for a sweep without panels.
    """

    source: str
    variant: str
    title: str

    @classmethod
    def of(cls, run: Any) -> "Panel":
        """Return the panel of a logged run. A sweep's run is named by its detector, and then by its panel."""
        tags, params = run.data.tags, run.data.params
        title = f"sweep {params['sweep']}" if "evaluator" in params and "detector" not in params else ""
        if "detector_id" in params:
            title = tags["mmpgd.key"].removeprefix(params.get("detector", "")).removeprefix(",").removeprefix(" ")
        return cls(tags["mmpgd.source"], tags["mmpgd.variant"], title)

    @property
    def id(self) -> str:
        """The value of its runs' tag."""
        return stable_id([self.source, self.variant, self.title])

    @property
    def view(self) -> str:
        """The name of its saved view."""
        return f"mmpgd-{self.id}"


def by_panel(runs: Sequence[Any]) -> dict[Panel, list[Any]]:
    """Group the runs that mmpgd has logged, in the order in which they were logged."""
    groups: dict[Panel, list[Any]] = {}
    for run in sorted(runs, key=lambda run: run.info.start_time):
        if {"mmpgd.source", "mmpgd.variant", "mmpgd.key"} <= run.data.tags.keys():
            groups.setdefault(Panel.of(run), []).append(run)
    return groups


def save_views(client: Any, experiment: Any, runs: Sequence[Any], charts: Sequence[str] = ()) -> None:
    """Tag the runs, and save a view for each of their panels, where that has not been done.

    Args:
        charts: the metrics to show beside ``CHARTS``. A study, which has no P_MD, shows all of its own.
    """
    for panel, members in by_panel(runs).items():
        for run in members:
            if run.data.tags.get(PANEL) != panel.id:
                client.set_tag(run.info.run_id, PANEL, panel.id)
        state: dict[str, object] = {"searchFilter": f"tags.`{PANEL}` = '{panel.id}'", "runsHiddenMode": "SHOW_ALL"}
        if ranking := _ranking(members):
            widths = {f"metrics.`{name}`": 30 + 8 * len(name) for name in ranking}  # in pixels
            state |= {"selectedColumns": list(widths), "columnOrder": list(widths), "columnWidths": widths}
            state["chartsSearchFilter"] = f"^({'|'.join(map(re.escape, charts or CHARTS[:1]))})/"
        elif any(CHARTS[0] in run.data.metrics for run in members):
            names = "|".join(map(re.escape, dict.fromkeys([*CHARTS, *charts])))
            state["chartsSearchFilter"] = f"^({names})$"
        if experiment.tags.get(VIEW + panel.view) != json.dumps(state):
            client.set_experiment_tag(experiment.experiment_id, VIEW + panel.view, json.dumps(state))


def _ranking(runs: Sequence[Any]) -> list[str]:
    return list(json.loads(runs[0].data.tags.get(RANKING, "[]")))


def has_view(experiment: Any, panel: Panel, runs: Sequence[Any]) -> bool:
    """Say whether a saved view shows all these runs. Earlier releases saved none."""
    return VIEW + panel.view in experiment.tags and all(run.data.tags.get(PANEL) == panel.id for run in runs)


def links(base: str, experiment: Any, groups: dict[Panel, list[Any]]) -> list[tuple[str, str]]:
    """Return each panel's link and title. A panel without a saved view is filtered by the ids of its present runs."""
    page = f"{base}/#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning"
    titles, found = Counter(panel.title for panel in groups), []
    for panel, runs in groups.items():
        ids = ",".join(f"'{run.info.run_id}'" for run in runs)
        choice = f"searchFilter={quote(f'attributes.run_id IN ({ids})', safe='')}"
        if has_view(experiment, panel, runs):
            choice = f"viewStateShareKey={panel.view}"
        title = f"{panel.title} [{panel.variant}]" if titles[panel.title] > 1 else panel.title
        mode, title = ("TABLE", "the ranking in each set-up; 1 is best") if _ranking(runs) else ("CHART", title)
        found.append((f"{page}&compareRunsMode={mode}&{choice}", title.strip()))
    return found or [(f"{page}&compareRunsMode=CHART", "")]
