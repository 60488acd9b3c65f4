"""The tables of a results folder, or of a folder of summaries such as ``analysis/reference``."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mmpgd import catalogue, scenarios
from mmpgd.catalogue.results import Results
from mmpgd.experiments import EXPERIMENTS
from mmpgd.metrics import metric_name
from mmpgd.publishing.experiment import Experiment
from mmpgd.publishing.presentation import Presentation, Showing, SweepPresentation
from mmpgd.report import labels
from mmpgd.report.exports import read_csv
from mmpgd.report.view import View
from mmpgd.results.records import Record, Records
from mmpgd.results.summary import COLUMNS
from mmpgd.sweep.fields import from_stored
from mmpgd.validation import InputError, find_name, match_name

PER_DEVICE = "exp6-per-device"
"""The name under which exp6 with per-device scatterers is kept among the summaries."""


class ResultsSummaries:
    """Summaries computed from a results folder."""

    def __init__(self, results: Results) -> None:
        self.results = results

    def names(self) -> list[str]:
        """List the stored experiments."""
        others = (one.stored_name(self.results) for one in catalogue.OTHERS)
        return sorted([*catalogue.own_sweeps(self.results), *filter(None, others)])

    def record(self, name: str, seed: int | None = None) -> Record:
        """Return the variant whose files bear the sweep's own name, or else the latest."""
        records = self._records(name, seed)
        return ([record for record in records if record.file_name == record.name] or records)[-1]

    def _records(self, name: str, seed: int | None) -> list[Record]:
        self.results.variants(name := find_name(name, self.names()) or name)
        records = Records(self.results.folder).load(name)
        _check_seed(name, seed, [record.seed for record in records])
        return [record for record in records if seed in (None, record.seed)]

    def _stored(self, other: Experiment, showing: Showing | None) -> list[Presentation]:
        variants, seed = other.stored(self.results), _seed(showing)
        seeds = [int(one.view.summary["seed"].iloc[0]) if seed is not None else 0 for one in variants]
        _check_seed(other.name, seed, seeds)
        return [one for one, own in zip(variants, seeds, strict=True) if seed in (None, own)]

    def presentation(self, name: str, showing: Showing | None = None) -> Presentation:
        """Return an experiment's main variant."""
        if other := catalogue.stored_as(self.results, name):
            return self._stored(other, showing)[0]
        return SweepPresentation.of(self.results, self.record(name, _seed(showing)), showing)

    def variants(self, name: str, showing: Showing | None = None) -> Iterator[Presentation]:
        """Yield all of an experiment's variants, oldest first."""
        if other := catalogue.stored_as(self.results, name):
            yield from self._stored(other, showing)
            return
        records = self._records(name, _seed(showing))
        latest = {(record.file_name, record.seed): record for record in records}
        for record in records:
            variant = SweepPresentation.of(self.results, record, showing)
            is_latest = record is latest[record.file_name, record.seed]  # a script gives all its variants one file name
            yield variant if is_latest else replace(variant, file_name=f"{record.name}-{record.variant}")

    def view(self, name: str) -> View:
        """Return the summary of an experiment's main variant, and its layout."""
        return self.presentation(name).view

    def paired(self, name: str, first: str, second: str, metric: str = "p_md") -> pd.DataFrame:
        """Return ``Results.paired``."""
        variant = None if catalogue.stored_as(self.results, name) else self.record(name).variant
        return self.results.paired(name, first, second, variant=variant, metric=metric)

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
        for other in catalogue.OTHERS:
            if (table := other.at_papers_points(self.results, seed)) is not None:
                tables[other.name] = table
        return tables


class CsvSummaries:
    """Summaries read from ``<name>.csv``, with ``<name>-curves.csv`` for a ROC and ``paired.csv`` for differences."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder.resolve()} is not a folder of summaries")
        self._folder = folder

    def names(self) -> list[str]:
        """List the sweeps and studies."""
        return [
            name
            for name in (*EXPERIMENTS, PER_DEVICE, *(one.name for one in catalogue.OTHERS))
            if (self._folder / f"{name}.csv").exists()
        ]

    def view(self, name: str) -> View:
        """Return a saved summary, and its layout."""
        return self.presentation(name).view

    def presentation(self, name: str, showing: Showing | None = None) -> Presentation:
        """Return a sweep or a study. No scores are saved, so ``showing`` can add no false-alarm rate."""
        name = match_name("saved experiment", name, self.names())
        summary = read_csv(self._folder / f"{name}.csv")
        _check_seed(name, _seed(showing), list(summary["seed"]))
        if other := catalogue.named(name):
            return other.saved(summary)
        sweep = EXPERIMENTS["exp6" if name == PER_DEVICE else name]
        scenario = sweep.scenario_identity().name
        view = View(
            name,
            sweep.title,
            next(iter(sweep.axis), None),
            list(sweep.panels),
            _completed(summary, scenario),
            roc=None if sweep.axis else read_csv(self._folder / f"{name}-curves.csv"),
            metric=sweep.metric,
            scenario=scenario,
            is_grouped=True,
        )
        return SweepPresentation(view, name, name)

    def paired(self, name: str, first: str, second: str, metric: str = "p_md") -> pd.DataFrame:
        """Return the saved rows of ``Results.paired``. Other pairs need the trials, which are not saved."""
        if metric_name(metric) != "p_md":
            raise InputError(f"the saved summaries hold differences in p_md only. For those in {metric}, run {name}.")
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


def _seed(showing: Showing | None) -> int | None:
    return None if showing is None else showing.seed


def _check_seed(name: str, seed: int | None, stored: list[int]) -> None:
    if seed is not None and seed not in stored:
        raise InputError(f"{name} has no results with seed {seed} (it has: {', '.join(map(str, sorted(set(stored))))})")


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
