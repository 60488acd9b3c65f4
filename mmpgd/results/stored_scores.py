"""One detector's stored scores at one point, read a part at a time."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmpgd.metrics.ranking import Block, Ranking, Side
from mmpgd.numerics.arrays import Indices, Mask, Real
from mmpgd.results.format import log
from mmpgd.results.point_files import PointFiles

KEPT_SCORES = 2**20
"""Up to so many scores are read only once."""
PARTS = 200
"""More are read again for each use, in about so many parts. Larger parts are faster to rank, but take more memory."""


class Part(NamedTuple):
    """Some trials, by their places among all, their scores one after another, and which of those are active."""

    trials: Indices
    scores: Real
    active: Mask


class StoredScores:
    """The scores of some rows that ``PointFiles.read`` gave for one detector.

    Attributes:
        lengths: how many scores each row has. A failed trial has none.
        active: how many of them are of active devices.
        index_sum: the sum of those devices' indices.
    """

    def __init__(self, files: PointFiles, detector_id: str, rows: pa.Table) -> None:
        self._files, self._detector_id = files, detector_id
        self._rows = rows.select(["trial", "misses"]).combine_chunks()
        self.lengths, self.active = np.zeros((2, len(rows)), np.intp)
        self.index_sum, self._size = 0, 0
        self._kept: list[Part] = []
        for places, batch in self._batches():
            self.lengths[places], self.active[places] = (_lengths(batch[name]) for name in ("scores", "active"))
            self.index_sum += int(pc.list_flatten(batch["active"]).to_numpy().sum())
            self._size += int(self.lengths[places].sum())
            self._kept = [*self._kept, self._part(places, batch)] if self._size <= KEPT_SCORES else []

    def label(self) -> str:
        """Return the detector's label, as its rows have it."""
        return str(next(self._files.batches(["detector"], self._detector_id, self._rows))[1]["detector"][0])

    def make_room(self) -> None:
        """Have Arrow give back the memory of the tables that were dropped, where the scores need much."""
        if not self._kept:
            self._files.release()
            pa.default_memory_pool().release_unused()

    @contextlib.contextmanager
    def unless_memory_is_short(self, what: str) -> Iterator[None]:
        """End a block with a warning if it lacks memory. What sorts every score must not cost the other metrics."""
        try:
            yield
        except MemoryError:
            log.warning(
                "%s of %s is left empty at one point: sorting its %s scores takes %.2g GB, which is not free.",
                *(what, self.label(), f"{self._size:,}", 8e-9 * self._size),
            )

    def parts(self) -> Iterable[Part]:
        """Return every successful trial once, in any order."""
        return self._kept or (self._part(places, batch) for places, batch in self._batches())

    def ranking(self) -> Ranking:
        """Pool the scores of rows without a failure."""
        return Ranking(self._side(self.active, active=True), self._side(self.lengths - self.active, active=False))

    def _side(self, counts: Indices, *, active: bool) -> Side:
        def blocks() -> Iterator[Block]:
            waiting, size = list[Block](), 0
            for part in self.parts():
                waiting.append(Block(part.trials, part.scores[part.active == active]))
                if (size := size + len(waiting[-1].scores)) > self._size // PARTS and not self._kept:
                    joined, waiting, size = _joined(waiting), [], 0
                    yield joined
            if waiting:
                yield _joined(waiting)

        kept = list(blocks()) if self._kept else []
        return Side(lambda: kept or blocks(), counts)

    def _batches(self) -> Iterator[tuple[Indices, pa.Table]]:
        return self._files.batches(["scores", "active"], self._detector_id, self._rows)

    def _part(self, places: Indices, batch: pa.Table) -> Part:
        scores, lengths = pc.list_flatten(batch["scores"]).to_numpy(), self.lengths[places]
        active, starts = np.zeros(len(scores), dtype=bool), np.cumsum(lengths) - lengths
        active[np.repeat(starts, self.active[places]) + pc.list_flatten(batch["active"]).to_numpy()] = True
        return Part(places, scores, active)


def _lengths(lists: pa.ChunkedArray) -> Indices:
    return np.asarray(pc.list_value_length(lists).to_numpy(), dtype=np.intp)


def _joined(blocks: list[Block]) -> Block:
    return blocks[0] if len(blocks) == 1 else Block(*map(np.concatenate, zip(*blocks, strict=True)))
