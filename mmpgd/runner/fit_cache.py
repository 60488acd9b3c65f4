"""Trained detectors in the user's cache. Loading one runs code, so they are never kept in a results folder."""

import io
import pickle
from pathlib import Path
from typing import Any

import cloudpickle

from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.plugins.fingerprint import GLOBAL_GENERATORS
from mmpgd.plugins.identity import reach_of
from mmpgd.plugins.recipes import recipe_for
from mmpgd.results.checked_file import seal
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.training import Fit
from mmpgd.system.atomic import atomic_file
from mmpgd.system.cache import cache_folder


def folder() -> Path:
    """Return the folder of the trained detectors."""
    return cache_folder() / "trained"


class FitCache:
    """One detector's files ``<point id>-<id of its rows>.pickle``. Each starts with a CRC-32 of the rest.

    A file holds what was learnt. The user's classes, functions and modules are named, and taken from this process.
    """

    def __init__(self, entry: Entry) -> None:
        reach = reach_of(entry.detector)
        live = [*reach.definitions.values(), *reach.loaded.values(), *GLOBAL_GENERATORS.values()]
        self._live: dict[str, object] = {}
        for one in live:
            name = f"{getattr(one, '__module__', '')}.{getattr(one, '__qualname__', getattr(one, '__name__', ''))}"
            while name in self._live:
                name += "'"
            self._live[name] = one

    def save(self, point_id: str, stored_id: str, fit: Fit) -> None:
        """Keep a fit. This raises if it cannot be pickled or written."""
        content = io.BytesIO()
        _Pickler(content, self._live).dump((fit.detector, fit.seconds, fit.first_scores))
        with atomic_file(folder() / f"{point_id}-{stored_id}.pickle") as file:
            file.write(seal(content.getbuffer()).encode())
            file.write(content.getbuffer())

    def load(self, point_id: str, stored_id: str) -> Fit | None:
        """Return a fit, or None if its file is gone, is damaged, or suits other versions of the libraries."""
        try:
            content = (folder() / f"{point_id}-{stored_id}.pickle").read_bytes()
            if content[:8] != seal(content[8:]).encode():
                return None
            detector, seconds, *scores = _Unpickler(io.BytesIO(content[8:]), self._live).load()
            return Fit(detector, seconds, first_scores=next(iter(scores), None))  # release 0.2.0 kept none
        except Exception as error:
            raise_if_machine_fault(error, "loading a trained detector")
            return None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, live: dict[str, object]) -> None:
        super().__init__(file)
        self._names = {id(one): name for name, one in live.items()}

    def persistent_id(self, value: object) -> str | None:
        return self._names.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        return recipe_for(value) or super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, live: dict[str, object]) -> None:
        super().__init__(file)
        self._live = live

    def persistent_load(self, name: str) -> object:
        return self._live[name]
