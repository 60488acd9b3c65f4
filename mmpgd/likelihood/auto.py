"""The default evaluator, which picks the cheaper exact one at every γ."""

import math
from functools import cached_property

import numpy as np

from mmpgd.likelihood import footprint
from mmpgd.likelihood.model import Evaluation, Evaluator, Model
from mmpgd.likelihood.rotation import has_wide_span
from mmpgd.likelihood.subspace import Subspace
from mmpgd.likelihood.woodbury import Woodbury
from mmpgd.numerics.arrays import Real, energy
from mmpgd.problem import Sizes
from mmpgd.system.limits import worker_memory_bytes


class Auto:
    """Compares operation counts, which depend on nothing but sizes, so that the choice is the same on every run.

    Only where the quicker one would not fit in a worker's memory, and the other needs less, is the other taken.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._ranks = np.count_nonzero(energy(model.factors_h), axis=1)
        self._total, self._choices = int(self._ranks.sum()), dict[int, Evaluator]()
        (L, M), (count, d, r) = model.received.shape, model.factors.shape
        self._sizes = Sizes(
            n_devices=len(model.mean),
            n_active=0,
            n_antennas=M,
            pilot_length=L,
            rank=r,
            structured=count,
            span=d,
            basis=min(count, d * d) if has_wide_span(d, r) else d,
        )

    @cached_property
    def _subspace(self) -> Subspace:
        return Subspace(self._model)

    @cached_property
    def _woodbury(self) -> Woodbury:
        return Woodbury(self._model)

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ."""
        present = int(self._ranks @ (gamma[self._model.structured] > 0))
        if present not in self._choices:
            self._choices[present] = self._choose(present)
        return self._choices[present].evaluate(gamma, ceiling)

    def _choose(self, present: int) -> Evaluator:
        """Return the evaluator for a γ at which this many columns of the factors belong to devices at γ_n > 0."""
        by_columns = footprint.woodbury_is_quicker(self._sizes, present, self._total)
        needs = {True: footprint.woodbury_entries(self._sizes, present), False: footprint.subspace_entries(self._sizes)}
        # Only a need above 130 MB is worth the time that asking the system takes.
        if needs[by_columns] > max(needs[not by_columns], 2**23) and 16 * needs[by_columns] > self._spare_bytes:
            by_columns = not by_columns
        return self._woodbury if by_columns else self._subspace

    @cached_property
    def _spare_bytes(self) -> float:
        return worker_memory_bytes() - footprint.base_bytes(self._sizes)
