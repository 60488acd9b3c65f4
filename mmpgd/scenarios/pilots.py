"""The pilots of a built-in scenario: drawn from a named distribution, or given by the user."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from mmpgd.numerics.arrays import Complex, energy
from mmpgd.problem import Pool
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import as_array, find_name, match_name

DISTRIBUTIONS = ("qpsk", "gaussian", "phase", "iid-gaussian")

PilotsLike = str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True)
class GivenPilots:
    """A user's pilots (L, N), each scaled to unit norm. Results know them by a hash of the values as given."""

    digest: str
    values: Complex = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"given-{self.digest}"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)


def as_pilots(value: object) -> str | GivenPilots:
    """Return a distribution's name in its usual spelling, or the pilots of an array or a file."""
    if isinstance(value, GivenPilots):
        return value
    if isinstance(value, str) and (find_name(value, DISTRIBUTIONS) or not _looks_like_path(value)):
        return match_name("value of pilots", value, DISTRIBUTIONS)
    if isinstance(value, str | os.PathLike):
        from mmpgd.files.pilots import read_pilots

        value = read_pilots(value)
    pilots = Pool(pilots=cast("Complex", value)).pilots
    digest = hashlib.sha256(str(pilots.shape).encode() + (pilots + 0.0).astype("<c16").tobytes()).hexdigest()[:16]
    norms = np.sqrt(energy(pilots.T))
    unit = pilots if np.abs(norms - 1).max() < 1e-14 else as_array("pilots", pilots / norms, complex, L=None, N=None)
    return GivenPilots(digest, unit)


def _looks_like_path(text: str) -> bool:
    return bool(Path(text).suffix) or os.sep in text or os.path.exists(text)


def draw_pilots(draws: Draws, stream: Stream, kind: object, length: int, count: int) -> Complex:
    """Return pilots (L, count) of unit norm. Those of ``"iid-gaussian"`` have it only in the mean."""
    rows: Complex
    if isinstance(kind, GivenPilots):
        return kind.values
    if kind == "gaussian":
        rows = draws.gaussian(stream, count, length)
        rows = rows / np.sqrt(energy(rows))[:, None]
    elif kind == "iid-gaussian":
        rows = draws.gaussian(stream, count, length) / np.sqrt(length)
    elif kind == "phase":
        rows = np.exp(2j * np.pi * draws.uniform(stream, count, length)) / np.sqrt(length)
    else:
        signs = np.where(draws.uniform(stream, count, length, 2) < 0.5, 1.0, -1.0)
        rows = signs.view(complex)[..., 0] / np.sqrt(2 * length)
    return rows.T


def draw_subcarrier_pilots(draws: Draws, kind: object, subcarriers: int, length: int, count: int) -> Complex:
    """Return the pilots of P subcarriers, (P L, count), each as ``draw_pilots`` scales it."""
    first = draw_pilots(draws, Stream.PILOTS, kind, length, count)
    if subcarriers == 1:
        return first
    if isinstance(kind, GivenPilots):
        return np.vstack([part / np.sqrt(energy(part.T)) for part in np.split(first, subcarriers)])
    later = draw_pilots(draws, Stream.SUBCARRIER_PILOTS, kind, length, (subcarriers - 1) * count)
    return np.vstack([first, *np.hsplit(later, subcarriers - 1)])
