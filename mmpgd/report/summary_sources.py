"""The tables of a results folder, or of a folder of summaries such as ``analysis/reference``."""

from pathlib import Path

import pandas as pd

from mmpgd import scenarios
from mmpgd.experiments import EXPERIMENTS
from mmpgd.experiments.wang.studies import STUDIES
from mmpgd.report import labels
from mmpgd.report.exports import read_csv
from mmpgd.report.standard import StandardView
from mmpgd.report.view import View
from mmpgd.results.measurements import Measurements
from mmpgd.results.reader import Results
from mmpgd.results.records import Record, Records
from mmpgd.results.standard import StandardResults
from mmpgd.results.summary import COLUMNS
from mmpgd.sweep.fields import from_stored
from mmpgd.sweep.standard import is_set_up
from mmpgd.validation import InputError, check_name, find_name, match_name

PER_DEVICE = "exp6-per-device"
"""The name under which exp6 with per-device scatterers is kept among the summaries."""


class ResultsSummaries:
    """Summaries computed from a results folder."""

    def __init__(self, results: Results) -> None:
        self.results = results

    def names(self) -> list[str]:
        """List the sweeps and studies. The standard benchmark is neither, but ``view`` has it."""
        studies = [name for name in STUDIES if Measurements.file_names(self.results.folder, name)]
        return sorted([one for one in Records(self.results.folder).names() if not is_set_up(one)] + studies)

    def record(self, name: str) -> Record:
        """Return the variant whose files bear the sweep's own name, or else the latest."""
        self.results.variants(name := find_name(name, self.names()) or name)
        records = Records(self.results.folder).load(name)
        return ([record for record in records if record.file_name == name] or records)[-1]

    def view(self, name: str) -> View:
        """Return a sweep or a study."""
        if standard := StandardResults.named(self.results, name):
            return StandardView.of_benchmark(standard)
        if (name := find_name(name, self.names()) or name) not in STUDIES:
            return View.of(self.results, self.record(name))
        check_name("stored experiment", name, self.names())
        rows = Measurements(self.results.folder, Measurements.file_names(self.results.folder, name)[0]).frame()
        return View(name, STUDIES[name].title, None, [], STUDIES[name].summarise(rows))

    def paired(self, name: str, first: str, second: str) -> pd.DataFrame:
        """Return ``Results.paired``."""
        variant = None if StandardResults.named(self.results, name) else self.record(name).variant
        return self.results.paired(name, first, second, variant=variant)

    def papers_tables(self, seed: int) -> dict[str, pd.DataFrame]:
        """Return what is stored at the paper's own points, from whichever variant."""
        tables = {}
        grids = EXPERIMENTS | {PER_DEVICE: EXPERIMENTS["exp6"].with_values({"scatterers": ["per-device"]})}
        for name, sweep in grids.items():
            if sweep.name in self.results.sweeps():
                points = pd.DataFrame([from_stored(point.fields, None) | {"seed": seed} for point in sweep.points])
                summary = self.results.summary(sweep.name)
                if len(summary) and set(points) <= set(summary):
                    tables[name] = points.merge(summary)
        for name, study in STUDIES.items():
            file_name = study.file_name({}, seed)
            if file_name in Measurements.file_names(self.results.folder, name):
                tables[name] = study.summarise(Measurements(self.results.folder, file_name).frame())
        return tables


class CsvSummaries:
    """Summaries read from ``<name>.csv``, with ``<name>-curves.csv`` for a ROC and ``paired.csv`` for differences."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder.resolve()} is not a folder of summaries")
        self._folder = folder

    def names(self) -> list[str]:
        """List the sweeps and studies."""
        return [name for name in (*EXPERIMENTS, PER_DEVICE, *STUDIES) if (self._folder / f"{name}.csv").exists()]

    def view(self, name: str) -> View:
        """Return a sweep or a study."""
        name = match_name("saved experiment", name, self.names())
        summary = read_csv(self._folder / f"{name}.csv")
        if name in STUDIES:
            return View(name, STUDIES[name].title, None, [], summary)
        sweep = EXPERIMENTS["exp6" if name == PER_DEVICE else name]
        scenario = sweep.scenario_identity().name
        return View(
            name,
            sweep.title,
            next(iter(sweep.axis), None),
            list(sweep.panels),
            _completed(summary, scenario),
            roc=None if sweep.axis else read_csv(self._folder / f"{name}-curves.csv"),
            metric=sweep.metric,
            scenario=scenario,
        )

    def paired(self, name: str, first: str, second: str) -> pd.DataFrame:
        """Return the saved rows of ``Results.paired``. Other pairs need the trials, which are not saved."""
        table = read_csv(self._folder / "paired.csv")
        name = find_name(name, self.names()) or name
        first, second = (find_name(one, {*table["first"], *table["second"]}) or one for one in (first, second))
        rows = table[(table["sweep"] == name) & (table["first"] == first) & (table["second"] == second)]
        if rows.empty:
            pairs = ", ".join((table["first"] + " minus " + table["second"]).unique())
            raise InputError(f"the saved summaries hold {pairs}. For {first} minus {second} in {name}, run that sweep.")
        own = self.view(name).summary
        fields = labels.scenario_fields(own)
        rows = rows.drop(columns="sweep").reset_index(drop=True)
        lacking = {f: own[f].iloc[0] for f in fields if f not in rows or rows[f].isna().all()}
        return rows.assign(**lacking)[[*fields, *rows.columns.drop(labels.scenario_fields(rows))]]

    def papers_tables(self, seed: int) -> dict[str, pd.DataFrame]:
        """Return every summary."""
        tables = {name: self.view(name).summary for name in self.names()}
        return {name: table[table["seed"] == seed] for name, table in tables.items()}


def _completed(summary: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """Give a summary what was added after it was saved: fields at their defaults, its counts, and empty metrics."""
    fields = scenarios.defaults(scenario)
    table = summary.reindex(columns=[*fields, "seed", "detector", *COLUMNS])
    active = table["trials"] * table["n_active"]
    known = fields | {"active_total": active, "silent_total": table["trials"] * table["n_devices"] - active}
    lacking = {name: value for name, value in known.items() if table[name].isna().any()}
    return table.assign(
        **{name: table[name].fillna(value) if name in summary else value for name, value in lacking.items()}
    )
