"""What an experiment that is more than one sweep must give."""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mmpgd.publishing.presentation import Presentation
from mmpgd.results.reader import Results
from mmpgd.runner.driving import Tally
from mmpgd.runner.placement import Placement
from mmpgd.runner.trust import Trust
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import DetectorLike
from mmpgd.validation import InputError


class Experiment(abc.ABC):
    """An experiment with its own rules for what is computed, and its own presentation.

    Each kind is a leaf package, and ``catalogue/`` lists them. No other code asks which kind it has.

    Attributes:
        other_names: further names that mean it.
        heading: what it is listed under.
        detectors: those that the user has given.
        keeps_name: no sweep of a user's may have its name.
        is_in_all: ``mmpgd run all`` runs it too, if it takes that command's changes.
    """

    name: str
    title: str
    other_names: tuple[str, ...] = ()
    heading = "Experiments"
    detectors: Sequence[DetectorLike] = ()
    keeps_name = True
    is_in_all = False

    def changed(self, changes: Mapping[str, Any], spellings: Mapping[str, str] | None = None) -> Self:
        """Return it with new values of ``Sweep``'s arguments. A refusal names them by their ``spellings``, if any."""
        if refused := [(spellings or {}).get(name, name) for name in changes if not self.takes(name, changes[name])]:
            raise InputError(self.refusal(refused))
        return self._with(changes)

    @abc.abstractmethod
    def takes(self, argument: str, value: Any) -> bool:
        """Say whether one of ``Sweep``'s arguments may have this value."""

    @abc.abstractmethod
    def refusal(self, arguments: Iterable[str]) -> str:
        """Say why these arguments are not taken."""

    @abc.abstractmethod
    def _with(self, changes: Mapping[str, Any]) -> Self: ...

    def listing(self) -> list[str]:
        """Return its lines in ``mmpgd list``."""
        return [f"{self.name:<16} {self.title}"]

    def sweeps(self) -> list[Sweep]:
        """Return the sweeps that it consists of."""
        return []

    @abc.abstractmethod
    def compute(
        self, folder: Path, placement: Placement, trust: Trust, imports: Sequence[Callable[[], object]]
    ) -> tuple[Tally, Presentation]:
        """Compute and store what is missing. ``imports`` may be called while Ray starts."""

    @abc.abstractmethod
    def stored_name(self, results: Results) -> str | None:
        """Return what it is called in a folder, or None if it has not been run there."""

    @abc.abstractmethod
    def stored(self, results: Results) -> list[Presentation]:
        """Return its stored variants, with the main one first."""

    def owns(self, sweep_name: str) -> bool:
        """Say whether a recorded sweep is a part of it, and so is not listed by itself."""
        return False

    def tables(self, results: Results, variant: str | None) -> object | None:
        """Return the object whose methods answer for it in place of those of ``Results``, if it has one."""
        return None

    def at_papers_points(self, results: Results, seed: int) -> pd.DataFrame | None:
        """Return the stored summary that ``mmpgd compare`` compares with a paper, if there is one."""
        return None

    def saved(self, summary: pd.DataFrame) -> Presentation:
        """Present a summary that was saved as a CSV file."""
        raise InputError(f"{self.name} cannot be shown from a saved summary")
