"""The standard benchmark in one results folder: the rows that were computed there, ranked among the shipped ones."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mmpgd.metrics import metric_name
from mmpgd.metrics.intervals import rate
from mmpgd.metrics.operating_point import as_targets
from mmpgd.metrics.ranks import MissCounts, clearly_better, difference
from mmpgd.report.labels import BUILT_IN_SUFFIX
from mmpgd.results.reader import Results
from mmpgd.results.records import Records
from mmpgd.results.summary import COLUMNS, columns_with
from mmpgd.standard.set_ups import FAILURES_TO_GIVE_UP, FULL_NAME, NAME, SEED, SET_UPS, VERSION, SetUp
from mmpgd.standard.shipped import shipped
from mmpgd.sweep.detector_text import BUILT_IN, used_by
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.fields import from_stored
from mmpgd.sweep.identity import Identity
from mmpgd.sweep.stopping import assumed_active
from mmpgd.validation import InputError, find_name, match_name

RANK_COLUMNS = ["shipped", "rank", "rank_worst", "tied_with", "cannot_run", "told"]
"""What the benchmark's summary has beyond a sweep's, after ``detector``."""
_LONGEST_CAUSE = 300


@dataclass(frozen=True)
class Row:
    """One detector in one set-up.

    Args:
        values: its ``COLUMNS``.
        cannot_run: the cause, if it cannot run there. It then has no trials and no values.
    """

    identity: Identity
    shipped: bool
    values: dict[str, Any]
    counts: MissCounts
    cannot_run: str = ""

    @classmethod
    def without_trials(cls, identity: Identity, cause: str) -> "Row":
        """Return the row of a detector that cannot run."""
        values = dict.fromkeys(COLUMNS, math.nan) | {"trials": 0, "failures": 0, "code_version": ""}
        return cls(
            identity,
            False,
            values,
            MissCounts(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0, np.int64)),
            cause,
        )


class StandardResults:
    """What ``Results`` returns for the benchmark. Each table has a first column ``setup``."""

    def __init__(self, results: Results) -> None:
        self._results, recorded = results, Records(results.folder).names()
        self.name = FULL_NAME if NAME in recorded else NAME  # a user's own sweep keeps its name
        self.recorded = [set_up for set_up in SET_UPS if set_up.sweep_name in recorded]

    def variants(self) -> list[str]:
        """Return its one variant."""
        return [VERSION]

    def summary(self, *, p_fa: Sequence[float] | float = ()) -> pd.DataFrame:
        """Return a row for each set-up and detector, with its rank. No scores are shipped, so those lack ``p_fa``."""
        lines = []
        for set_up in SET_UPS:
            rows, keys = self.rows[set_up.name], _keys(set_up)
            ranks = _ranks([row for row in rows if not row.cannot_run])
            for row in rows:
                own = row.identity
                line = {"detector": own.label, "shipped": row.shipped, "cannot_run": row.cannot_run}
                line["told"] = set_up.told(used_by(own.label)) if own.built_in else set_up.told()
                unranked = {"rank": math.nan, "rank_worst": math.nan, "tied_with": ""}
                lines.append(keys | line | ranks.get(own.label, unranked) | row.values)
        table = _fields_first(pd.DataFrame(lines), ["detector", *RANK_COLUMNS, *COLUMNS])
        if not (added := columns_with(as_targets(p_fa))[len(COLUMNS) :]):
            return table
        computed = self._joined(lambda name: self._results.summary(name, p_fa=p_fa)).assign(shipped=False)
        return table.merge(computed[["setup", "detector", "shipped", *added]], how="left")

    def trials(self, *, scores: bool = True) -> pd.DataFrame:
        """Return ``Results.trials`` of the detectors that were computed in this folder."""
        return self._joined(lambda name: self._results.trials(name, scores=scores))

    def roc(self, p_fa: Sequence[float] | None = None) -> pd.DataFrame:
        """Return ``Results.roc`` of the detectors that were computed in this folder. No scores are shipped."""
        return self._joined(lambda name: self._results.roc(name, p_fa))

    def paired(self, first: str, second: str, *, metric: str = "p_md") -> pd.DataFrame:
        """Return ``Results.paired``. In ``p_md``, that is for computed and shipped detectors alike."""
        if (metric := metric_name(metric)) != "p_md":
            return self._paired_here(first, second, metric)
        known = dict.fromkeys(row.identity.label for rows in self.rows.values() for row in rows)
        first, second, lines = match_name("detector", first, known), match_name("detector", second, known), []
        for set_up in SET_UPS:
            counts = {row.identity.label: row.counts for row in self.rows[set_up.name]}
            if first in counts and second in counts and len((a := counts[first].on(counts[second].trial)).trial):
                b = counts[second].on(a.trial)
                found, line = difference(a, b), {"first": first, "second": second, "trials": len(a.trial)}
                line |= {"p_md_first": rate(a.misses, a.active).value, "p_md_second": rate(b.misses, b.active).value}
                line |= {"difference": found.value, "difference_low": found.low, "difference_high": found.high}
                lines.append(_keys(set_up) | line)
        if not lines:
            raise InputError(f"{first} and {second} have no trial of {self.name} in common")
        return _fields_first(pd.DataFrame(lines), list(line))

    def _paired_here(self, first: str, second: str, metric: str) -> pd.DataFrame:
        frames = []
        for set_up in self.recorded:
            labels = [row.identity.label for row in self.computed[set_up.name] if not row.cannot_run]
            if find_name(first, labels) and find_name(second, labels):
                found = self._results.paired(set_up.sweep_name, first, second, metric=metric)
                frames.append(found.assign(setup=set_up.name, scenario=set_up.scenario))
        if not frames:
            raise InputError(
                f"a difference in {metric} needs the trials of {first} and {second} in this folder, since only their "
                f"misses are shipped. Run {self.name} with both as --detectors, and name a built-in one in --recompute."
            )
        return _fields_first(pd.concat(frames, ignore_index=True), list(found.loc[:, "first":].columns))

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        """By set-up, the rows that were computed here, and then the shipped ones.

        A built-in detector that has both is shown once, by the row with more trials.
        """
        computed = self.computed
        users = {row.identity.label for rows in computed.values() for row in rows if not row.identity.built_in}
        found = {}
        for set_up in SET_UPS:
            by_id: dict[str, Row] = {}
            for row in (*computed[set_up.name], *shipped_rows(set_up)):
                earlier = by_id.get(row.identity.id)
                if earlier is None or len(row.counts.trial) > len(earlier.counts.trial):
                    by_id[row.identity.id] = _with_own_label(row, users)
            found[set_up.name] = list(by_id.values())
        return found

    @cached_property
    def computed(self) -> dict[str, list[Row]]:
        """By set-up, the rows that were computed in this folder."""
        found = {one.name: computed_rows(self._results, one) if one in self.recorded else [] for one in SET_UPS}
        built_in = {row.identity.id: row.identity for rows in found.values() for row in rows if row.identity.built_in}
        for set_up in SET_UPS:
            rows = found[set_up.name]
            _check_draws(set_up, rows)
            absent = built_in.keys() - {row.identity.id for row in (*rows, *shipped_rows(set_up))}
            rows += [row for key, one in built_in.items() if key in absent and (row := refused_row(set_up, one))]
        return found

    def errors(self, set_up: SetUp, label: str) -> dict[int, str]:
        """Return the traceback of each failed trial of a detector that was computed in this folder."""
        trials = self._results.trials(set_up.sweep_name, scores=False)
        failed = trials[(trials["detector"] == label) & trials["misses"].isna()]
        return dict(zip(failed["trial"].tolist(), failed["error"], strict=True))

    def _joined(self, read: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        frames = [read(one.sweep_name).assign(setup=one.name, scenario=one.scenario) for one in self.recorded]
        last = list(frames[0].loc[:, "detector":].columns.drop(["setup", "scenario"]))
        return _fields_first(pd.concat([one for one in frames if len(one)] or frames[:1], ignore_index=True), last)


def computed_rows(results: Results, set_up: SetUp) -> list[Row]:
    """Return the rows of a set-up that a folder has recorded."""
    records = Records(results.folder).load(set_up.sweep_name)
    identities = {one.label: one for record in records for one in record.detectors}
    if not identities:
        return []
    every, found = results.trials(set_up.sweep_name), []
    for line in results.summary(set_up.sweep_name).to_dict("records"):
        identity, trials = identities[line["detector"]], every[every["detector"] == line["detector"]]
        first = trials[trials["trial"] < FAILURES_TO_GIVE_UP]
        if len(first) and first["misses"].isna().all():
            found.append(Row.without_trials(identity, _cause(first["error"].iloc[0])))
        else:
            active = np.where(trials["checksum"] != 0, trials["active"].map(len), assumed_active(_keys(set_up)))
            found.append(Row(identity, False, {name: line[name] for name in COLUMNS}, _counts(trials, active)))
    return found


def refused_row(set_up: SetUp, identity: Identity) -> Row | None:
    """Return the row of a built-in detector that cannot run on a set-up, or None if it can."""
    name = identity.name.removesuffix(BUILT_IN_SUFFIX)
    reason = set_up.refusal(Entry.of(name)) if name in BUILT_IN else None
    return Row.without_trials(identity, reason.replace(name, "this detector", 1)) if reason else None


def shipped_rows(set_up: SetUp) -> list[Row]:
    """Return the built-in detectors' rows of one set-up. A column that was added since their release is empty.

    Each detector has one row: that of its current revision, or else of the latest that is shipped.
    """
    summary, trials = (table[table["setup"] == set_up.name] for table in map(shipped, ("summary", "trials")))
    found: dict[str, Row] = {}
    for line in summary.sort_values("revision", key=lambda texts: texts.astype(int), kind="stable").to_dict("records"):
        name, own = line["detector"], trials[trials["detector_id"] == line["detector_id"]]
        values = {column: line.get(column, math.nan) for column in COLUMNS}
        identity = Identity(name, name, line["revision"], line["detector_id"], built_in=True)
        if not (name in found and _is_current(found[name].identity)):
            found[name] = Row(identity, True, values, _counts(own, own["active"]), line["cannot_run"])
    return [found[name] for name in dict.fromkeys([*BUILT_IN, *found]) if name in found]


def _is_current(shipped: Identity) -> bool:
    return shipped.name in BUILT_IN and Entry.of(shipped.name).identity.id == shipped.id


def _with_own_label(row: Row, users: set[str]) -> Row:
    """Label a built-in detector so that it passes neither for a user's of its name, nor for its own later revision."""
    own = row.identity
    label = own.label.replace(BUILT_IN_SUFFIX, "", 1)
    if not own.built_in:
        return row
    if row.shipped and not _is_current(own):
        label = f"{own.name} (revision {own.revision})"
    elif label in users:
        name, colon, options = label.partition(":")
        label = f"{name} (built-in){colon}{options}"
    return replace(row, identity=replace(own, label=label))


def _ranks(rows: Sequence[Row]) -> dict[str, dict[str, Any]]:
    better, labels = clearly_better([row.counts for row in rows]), np.array([row.identity.label for row in rows])
    tied = ~(better | better.T | np.eye(len(rows), dtype=bool))
    return {
        str(label): {
            "rank": 1 + better[:, index].sum(),
            "rank_worst": len(rows) - better[index].sum(),
            "tied_with": ", ".join(labels[tied[index]]),
        }
        for index, label in enumerate(labels)
    }


def _counts(trials: pd.DataFrame, active: ArrayLike) -> MissCounts:
    """Count as a summary does: a failed trial has missed all K devices."""
    misses, K = trials["misses"].to_numpy(float), np.asarray(active, dtype=float)
    trial, checksum = trials["trial"].to_numpy(np.intp), trials["checksum"].to_numpy(np.int64)
    return MissCounts(trial, np.where(np.isnan(misses), K, misses), K, checksum)


def _check_draws(set_up: SetUp, rows: Sequence[Row]) -> None:
    """Refuse to pair trials that are not the realizations which the shipped detectors saw."""
    theirs = shipped("trials")
    expected = theirs[theirs["setup"] == set_up.name].groupby("trial")["checksum"].first()
    for own in (row.counts.on(expected.index.to_numpy()) for row in rows):
        if len(other := own.trial[(own.checksum != expected[own.trial].to_numpy()) & (own.checksum != 0)]):
            raise InputError(
                f"the stored trial {other[0]} of the set-up {set_up.name} is not the realization that the shipped "
                f"detectors saw, so it cannot be ranked. Results.summary({set_up.sweep_name!r}) still shows it."
            )


def _cause(traceback: str) -> str:
    """Return the last exception of a traceback as one line, without the package's own classes and a file's folder."""
    lines = traceback.strip().splitlines()
    starts = [i + 1 for i, line in enumerate(lines) if line.startswith('  File "')]
    message = [line for line in lines[max(starts, default=0) :] if not line.startswith("    ")] or lines[-1:]
    text = " ".join(" ".join(message).split())
    text = re.sub(r"^mmpgd\.[\w.]+: (?:[^:]*/(?=[^/]+\.m, line))?", "", text)
    return "".join(filter(str.isprintable, text))[:_LONGEST_CAUSE] or "it failed"


def _keys(set_up: SetUp) -> dict[str, Any]:
    fields = from_stored(set_up.point().fields, set_up.scenario)
    return {"setup": set_up.name, "scenario": set_up.scenario, **fields, "seed": SEED}


def _fields_first(frame: pd.DataFrame, last: Sequence[str]) -> pd.DataFrame:
    """Put the fields of all scenarios between the set-up and the seed. A field that a scenario lacks is empty."""
    fields = frame.columns.drop(["setup", "scenario", "seed", *last])
    return frame[["setup", "scenario", *fields, "seed", *last]]
