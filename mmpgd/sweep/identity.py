"""What the results folder knows of a detector or a scenario: its label for people, and the id of its rows."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mmpgd.plugins.identity import Files
from mmpgd.sweep.editions import Editions, in_edition


def stable_id(value: object) -> str:
    """Hash JSON data. Stored results are found by these ids, so this never changes."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Curve:
    """Where a detector is shown in a sweep that has detectors' options as its axis or panels.

    Args:
        label: the detector's label without those options.
        options: their values, by column. The detector is shown in every cell of the grid that has these.
    """

    label: str
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Identity:
    """What the store knows of a detector.

    Args:
        label: its name, and the options that are not at their defaults, as in ``mm-pgd:iterations=50``.
        name: its name alone.
        revision: a built-in's revision number, or a hash of a user's code.
        id: a hash of name, options and revision.
        files: the hash of each of the user's files and variables that the id covers.
        editions: which of the rows of this id a sweep uses.
        updated: when it last ran in that sweep, in seconds since 1970.
        curves: where it is shown, if that sweep has detectors' options in its grid.
        built_in: whether it is mmpgd's own, and not a user's of the same name.
        counted: the inherited fields that its id counts at their defaults too; see ``plugins.inherited``.
    """

    label: str
    name: str
    revision: str
    id: str
    files: Files = field(default=(), compare=False)
    editions: Editions = field(default=Editions(), compare=False)
    updated: float = field(default=0.0, compare=False)
    curves: tuple[Curve, ...] = field(default=(), compare=False)
    built_in: bool = False
    counted: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of_built_in_scenario(cls, name: str) -> "Identity":
        """Return the identity of a built-in scenario, whose draws never change."""
        return cls(name, name, "1", name, built_in=True)

    @classmethod
    def from_json(cls, data: Mapping[str, Any], fields: Iterable[str] = ()) -> "Identity":
        """Read what ``dataclasses.asdict`` wrote, in the record of a scenario with these fields.

        The first release stored no files. No release before 0.2.0 stored ``built_in``: there, the revision of a user's
        code is a digest of at least 16 digits, and that of built-in code is a small number. Up to 0.2.0, an id may
        count every field that the scenario had.
        """
        files = tuple((str(name), str(digest)) for name, digest in data.get("files", ()))
        editions, updated = Editions.from_json(data.get("editions", {})), float(data.get("updated", 0))
        curves = tuple(Curve(**curve) for curve in data.get("curves", ()))
        label, name, revision = data["label"], data["name"], data["revision"]
        built_in = bool(data.get("built_in", len(revision) < 16))
        counted = tuple(map(str, data.get("counted", () if built_in else fields)))
        return cls(label, name, revision, data["id"], files, editions, updated, curves, built_in, counted)

    def labels_at(self, options: Mapping[str, Any]) -> list[str]:
        """Return the labels under which it is shown in a cell of the grid that has these options."""
        if not self.curves:
            return [self.label]
        return [curve.label for curve in self.curves if curve.options.items() <= options.items()]

    def id_at(self, point_id: str) -> str:
        """Return the id of its rows at a point."""
        return in_edition(self.id, self.editions.at(point_id))

    def is_older_form_of(self, latest: "Identity") -> bool:
        """Say whether its code has been edited since, given the most recently run detector of its name."""
        now = dict(latest.files)
        edited = any(now.get(name, digest) != digest for name, digest in self.files if name.endswith(".py"))
        return edited or self.revision != latest.revision
