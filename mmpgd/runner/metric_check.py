"""Which stored values of a user's metric a run may use.

A metric's id cannot see a file that it reads, or a change in a scenario's ``extras``. So, as for a detector, a few
stored values are computed again, and the run starts a new edition if they differ.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import TRIALS, Compute, Finding, Recomputer, Sample, Verdict, spread
from mmpgd.runner.row_check import MOST_EDITIONS, History
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.editions import Editions, code_part, edition_of, in_edition, new_edition
from mmpgd.sweep.training import is_trainable
from mmpgd.sweep.trial import Outcome, Trial
from mmpgd.sweep.user_metric import UserMetric

TOLERANCE = 1e-4
"""A metric may be computed from scores in single precision."""


class MetricCheck:
    """Chooses the editions of the metrics of a run's sweeps, whose detectors and scenarios are settled.

    Args:
        records: the folder's, oldest first.
        now: the time under which the run is recorded.
        check: whether to compute stored values again.
    """

    def __init__(
        self, results: Path, records: Sequence[Record], recomputer: Recomputer, now: float, *, check: bool
    ) -> None:
        self._results, self._records, self._recomputer, self._now, self._check = (
            results,
            records,
            recomputer,
            now,
            check,
        )

    def settled(self, metric: UserMetric, sweep: Sweep, *, recompute: bool) -> UserMetric:
        """Return a metric with the edition that has passed the check. New values never join any that have not."""
        own = metric.identity
        runs = ((record, one) for record in self._records for one in record.metrics if one.id == own.id)
        history = History.of(runs, [sweep.name])
        stored = (edition_of(path.name, own.id) for path in sorted(self._results.glob("metrics/*")))
        known = list(dict.fromkeys([*history.editions(), *filter(None, stored)]))
        editions, chosen, refusal = history.carried(), None, None
        if recompute:
            editions = replace(editions, dismissed=tuple(sorted({*editions.dismissed, *known})), renewed=self._now)
        points = {one: self._samples(metric, sweep, one) for one in known if one not in editions.dismissed}
        held = [one for one in points if points[one] or self._only_of_lost_fits(metric, sweep, one)]
        for edition in sorted(held, key=lambda one: -len(points[one]))[:MOST_EDITIONS]:
            verdict = self._verdict(points[edition])
            if verdict.finding is not Finding.DIFFERENT:
                chosen = edition
                break
            refusal = refusal or verdict
        if refusal is not None and chosen not in history.editions(slice(min(history.own, 1))):
            editions = replace(editions, renewed=self._now)
            say(
                f"The metric {own.name} has changed: its values differ from the stored ones, on {refusal.detail}. A "
                "file that it reads, or the extras, may be new. Its earlier values are no longer shown."
            )
        used = dict.fromkeys((code_part(point.id) for point in sweep.points), chosen or new_edition())
        return metric.with_editions(replace(editions, used=used))

    def _only_of_lost_fits(self, metric: UserMetric, sweep: Sweep, edition: str) -> bool:
        """Say whether an edition has values of this sweep, although none can be computed again."""
        stored = in_edition(metric.identity.id, edition)
        return any(
            entry.identity.id_at(point.id) in PointFiles(self._results, point.id, stored).stored_ids()
            for entry in sweep.entries()
            if is_trainable(entry.detector)
            for point in sweep.points
        )

    def _samples(self, metric: UserMetric, sweep: Sweep, edition: str) -> list[list[Sample]]:
        """List a few stored trials for each point and detector, with the largest counts and the most misses first.

        Where a count is 0, many different metrics agree.
        """
        found, metric = [], metric.with_editions(Editions())
        for point in sweep.points:
            files = PointFiles(self._results, point.id, in_edition(metric.identity.id, edition))
            at_hand = [one for one in sweep.entries() if point.id in one.trained or not is_trainable(one.detector)]
            for entry in (entry.at(point.id) for entry in at_hand):
                rows = files.read(["count", "total"], entry.identity.id)
                order = np.lexsort((-rows["misses"].to_numpy(), -np.abs(rows["count"].to_numpy())))[:TRIALS]
                own = [
                    Sample(point, row["trial"], (entry,), _expected(row), (metric,))
                    for row in rows.take(order).to_pylist()
                ]
                found += [own] * bool(own)
        return found

    def _verdict(self, samples: list[list[Sample]]) -> Verdict:
        if not (self._check and samples):
            return Verdict(Finding.UNKNOWN)
        counted = [own for own in samples if own[0].expected.outcomes[0].metrics[0][0]] or samples
        chosen = {id(one): one for i, own in enumerate(spread(counted)) for one in [own[i % len(own)]]}
        verdict = self._recomputer.verdict(_metric_verdict, list(chosen.values()))
        if verdict.finding is Finding.UNREPEATABLE:
            say(
                f"The values of the metric {samples[0][0].metrics[0].identity.name} do not repeat, so the stored ones "
                "cannot be checked. They are kept. "
                "After a change, --recompute (recompute= in Python) computes them again."
            )
        return verdict


def _expected(row: dict[str, float]) -> Trial:
    return Trial([Outcome(misses=int(row["misses"]), metrics=((row["count"], row["total"]),))])


def _metric_verdict(samples: Sequence[Sample], compute: Compute) -> Verdict:
    """A trial on which the detector fails shows nothing of the metric."""
    found = Finding.UNKNOWN
    for sample in samples:
        expected, outcome = sample.expected.outcomes[0], compute(sample).outcomes[0]
        if outcome.error is not None and found is Finding.UNKNOWN:
            found = Finding.FAILED
        if outcome.error is not None:
            continue
        if not _agree(expected, outcome):
            if not all(_agree(outcome, compute(sample).outcomes[0]) for _ in range(TRIALS)):
                return Verdict(Finding.UNREPEATABLE)
            return Verdict(Finding.DIFFERENT, f"trial {sample.trial} of point {sample.point.id}")
        found = Finding.SAME
    return Verdict(found)


def _agree(one: Outcome, other: Outcome) -> bool:
    close = functools.partial(math.isclose, rel_tol=TOLERANCE)
    return bool(other.metrics) and all(map(close, one.metrics[0], other.metrics[0]))
