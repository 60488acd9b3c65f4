"""Detectors that have one id and may still differ, since it cannot see all that they hold."""

from collections.abc import Sequence
from dataclasses import replace

from mmpgd.runner.judging import Compute, Finding, Sample, Verdict, spread
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Recomputer
from mmpgd.sweep.agreement import same_outcome
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.run import Run
from mmpgd.sweep.training import is_trainable
from mmpgd.sweep.trial import Trial
from mmpgd.sweep.unique_labels import with_own_labels


def with_twins_apart(run: Run, recomputer: Recomputer) -> Run:
    """Run both of two detectors that have one id, unless they give the same scores on a few trials."""
    if len(run.entries) == len(run.sweep.detectors) and not run.options[0][0]:
        return run
    every, kept = run.sweep.listed_entries(), dict[str, list[Entry]]()
    for entry in (entry for entry in every if not entry.component.id_is_complete):
        twins = kept.setdefault(entry.identity.id, [])
        if not any(_are_one(entry, twin, run, recomputer) for twin in twins):
            twins.append(entry)
    distinct = [entry for twins in kept.values() for entry in twins[1:]]
    for label in dict.fromkeys(entry.identity.label for entry in distinct):
        say(f"Different detectors are called {label}, so they are numbered. An attribute name gives each its own.")
    return replace(run, entries=tuple(with_own_labels(every, [entry.detector for entry in distinct])))


def _are_one(one: Entry, other: Entry, run: Run, recomputer: Recomputer) -> bool:
    if one.detector is other.detector:
        return True
    if is_trainable(one.detector):
        return False

    def compare(samples: Sequence[Sample], compute: Compute) -> Verdict:
        found = Verdict(Finding.SAME)
        for first, second in zip(samples[::2], samples[1::2], strict=True):
            outcomes = [compute(sample) for sample in (first, second)]
            errors = [trial.outcomes[0].error is not None for trial in outcomes]
            if all(errors):
                found = Verdict(Finding.FAILED)
            elif any(errors) or not same_outcome(outcomes[0].outcomes[0], outcomes[1].outcomes[0]):
                return Verdict(Finding.DIFFERENT)
        return found

    points = enumerate(spread(run.points))
    samples = [Sample(point, trial, (entry,), Trial([])) for trial, point in points for entry in (one, other)]
    return recomputer.verdict(compare, samples).finding is not Finding.DIFFERENT
