"""Editions: the sets of rows that one code has given, where it gave others after a change that its id cannot see.

Such a change may be a retrained network or a rewritten file. Rows of the first edition, "", are stored under the id of
the code. Those of a later one are stored under that id with its last six digits replaced. So the rows themselves say
which code made them, also in a folder that was copied together from two.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_CODE_DIGITS = 10


@dataclass(frozen=True)
class Editions:
    """What a sweep's record knows of the editions of one detector or scenario.

    Args:
        used: the edition at each point, by the ``code_part`` of the point's id. The first edition is left out.
        dismissed: the editions that the user has had computed again. They are never used again.
        renewed: when a run last found that its stored rows were out of date, in seconds since 1970.
        fit_seconds: how long its training took at each point, by the same key.
    """

    used: Mapping[str, str] = field(default_factory=dict)
    dismissed: tuple[str, ...] = ()
    renewed: float = 0.0
    fit_seconds: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Editions":
        """Read what ``dataclasses.asdict`` wrote. An edition becomes part of a file's name, so it must be digits."""
        found = cls(**{**data, "dismissed": tuple(data.get("dismissed", ()))})
        if not all(edition.isalnum() for edition in found.used.values()):
            raise ValueError("an edition is wrong")
        return found

    def at(self, point_id: str) -> str:
        """Return the edition at a point."""
        return self.used.get(code_part(point_id), "")


def code_part(any_id: str) -> str:
    """Return what the ids of all editions of one code have in common."""
    return any_id[:_CODE_DIGITS]


def in_edition(code_id: str, edition: str) -> str:
    """Return the id under which an edition's rows are stored.

    >>> in_edition("0123456789abcdef", ""), in_edition("0123456789abcdef", "777777")
    ('0123456789abcdef', '0123456789777777')
    """
    return code_part(code_id) + edition if edition else code_id


def edition_of(stored_id: str, code_id: str) -> str | None:
    """Undo ``in_edition``. Return None for the id of another code."""
    if code_part(stored_id) != code_part(code_id):
        return None
    return "" if stored_id == code_id else stored_id[_CODE_DIGITS:]


def new_edition() -> str:
    """Return an edition that no other run has, in this results folder or in another."""
    return secrets.token_hex(3)
