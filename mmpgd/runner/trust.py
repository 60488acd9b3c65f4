"""What the user has said of stored rows: to use them without a check, or to compute some again."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.run import Run
from mmpgd.validation import InputError, find_name, match_name


@dataclass(frozen=True, kw_only=True)
class Trust:
    """How far a run trusts stored rows; see ``mmpgd.run``."""

    check: bool = True
    recompute: DetectorLike | Iterable[DetectorLike] = ()

    def labels(self, runs: Sequence[Run]) -> set[str]:
        """Name the detectors, and the users' scenarios and metrics, that are to be computed again."""
        given = self.recompute
        alone = isinstance(given, str | os.PathLike) or callable(given) or not isinstance(given, Iterable)
        if not (listed := [given] if alone else list(given)):  # type: ignore[arg-type]
            return set()
        entries = [entry for run in runs for entry in run.entries]
        known = {run.scenario.name: {run.scenario.name} for run in runs if run.points[0].component.can_drift}
        metrics = {name: function for run in runs for name, function in run.sweep.metrics.items()}
        known |= {name: {name} for name in metrics}
        for entry in entries:
            for name in (entry.identity.name, entry.identity.label):
                known.setdefault(name, set()).add(entry.identity.label)
        found = set[str]()
        for one in listed:
            if isinstance(one, str) and (
                find_name(one, known) or not (".m" in one.lower() or ".py" in one or ":" in one)
            ):
                found |= known[match_name("detector to compute again", one, known)]
                continue
            if named := {name for name, function in metrics.items() if id(function) == id(one)}:
                found |= named
                continue
            own = Entry.of(one).identity  # type: ignore[arg-type]
            labels = {entry.identity.label for entry in entries if entry.detector is one or entry.identity == own}
            if not labels:
                raise InputError(f"{own.label} is to be computed again, but is not one of the sweep's detectors")
            found |= labels
        return found
