"""Which points and detectors were run under a sweep's name."""

import dataclasses
import json
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mmpgd.results.parts import FORMAT, check_format, log
from mmpgd.sweep.definition import Sweep, check_sweep_name
from mmpgd.sweep.entry import Identity
from mmpgd.sweep.stopping import Until
from mmpgd.system.atomic import write_text
from mmpgd.validation import InputError


@dataclass(frozen=True)
class Record:
    """One variant of a sweep, as plain data: enough to show it without the user's code or channel files.

    Args:
        stem: the name of its figure and table files.
        points: each point's id and fields.
        trials: the largest budget so far.
        updated: when it last ran, in seconds since 1970.
    """

    name: str
    variant: str
    stem: str
    title: str
    seed: int
    axis: str | None
    panels: list[str]
    points: dict[str, dict[str, Any]]
    detectors: list[Identity]
    trials: int
    until: Until | None
    updated: float

    @classmethod
    def of(cls, sweep: Sweep, stem: str | None = None) -> "Record":
        """Describe a sweep."""
        return cls(
            name=sweep.name,
            variant=sweep.variant(),
            stem=stem or sweep.name,
            title=sweep.title,
            seed=sweep.seed,
            axis=next(iter(sweep.axis), None),
            panels=list(sweep.panels),
            points={point.id: point.fields for point in sweep.points},
            detectors=[entry.identity for entry in sweep.entries()],
            trials=sweep.trials,
            until=sweep.until,
            updated=time.time(),
        )


class Records:
    """The files ``sweeps/<name>/<variant>.json``."""

    def __init__(self, results: Path) -> None:
        self._folder = results / "sweeps"

    def names(self) -> list[str]:
        """List the sweeps that have been run."""
        return sorted({path.parent.name for path in self._folder.glob("*/[!.]*.json")})

    def load(self, name: str) -> list[Record]:
        """Return a sweep's variants, oldest first, without the detectors whose code has been run in a newer form."""
        check_sweep_name(name)
        records = self._all()
        runs = sorted((when, found.name, found.revision) for _, times in records for found, when in times.items())
        current = {detector: revision for _, detector, revision in runs}
        return [
            replace(record, detectors=[found for found in record.detectors if current[found.name] == found.revision])
            for record, _ in sorted(records, key=lambda pair: pair[0].updated)
            if record.name == name
        ]

    def save(self, record: Record) -> None:
        """Add a run. Earlier detectors stay, unless the run has a new one of the same label."""
        times: dict[Identity, float] = {}
        for earlier, earlier_times in self._all():
            if (earlier.name, earlier.variant) == (record.name, record.variant):
                times, record = earlier_times, replace(record, trials=max(record.trials, earlier.trials))
        times |= dict.fromkeys(record.detectors, record.updated)
        by_label = {found.label: found for found in [*times, *record.detectors]}
        detectors = [dataclasses.asdict(found) | {"updated": times[found]} for found in by_label.values()]
        data = {"format": FORMAT, **dataclasses.asdict(record), "detectors": detectors}
        write_text(self._folder / record.name / f"{record.variant}.json", json.dumps(data, indent=1) + "\n")

    def _all(self) -> list[tuple[Record, dict[Identity, float]]]:
        records = []
        for path in sorted(self._folder.glob("*/[!.]*.json")):
            try:
                data = json.loads(path.read_bytes())
                check_format(data.pop("format"), path)
                times = {
                    Identity(d["label"], d["name"], d["revision"], d["id"]): d["updated"] for d in data["detectors"]
                }
                until = Until(**data["until"]) if data["until"] else None
                records.append((Record(**data | {"detectors": list(times), "until": until}), times))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                log.warning("%s is damaged (%s). Its trials are safe: run that sweep again to restore it.", path, error)
        return records
