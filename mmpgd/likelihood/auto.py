"""The default evaluator, which picks the cheaper exact one at every γ."""

import math
from functools import cached_property

import numpy as np

from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.likelihood.subspace import Subspace
from mmpgd.likelihood.woodbury import Woodbury
from mmpgd.numerics.arrays import Real, energy

LARGEST_GRAM = 2500
"""Woodbury keeps a Gram matrix of all columns. Past this many (100 MB) it is used only if its W is the smaller."""


class Auto:
    """Compares operation counts, which depend on nothing but sizes, so that the choice is the same on every run."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._ranks = np.count_nonzero(energy(model.factors_h), axis=1)

    @cached_property
    def _subspace(self) -> Subspace:
        return Subspace(self._model)

    @cached_property
    def _woodbury(self) -> Woodbury:
        return Woodbury(self._model)

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ."""
        block = self._model.factors.shape[1] * len(self._model.pilots)
        total, present = int(self._ranks.sum()), int(self._ranks[gamma[self._model.structured] > 0].sum())
        # Factorising and inverting n × n costs about 5 n³ operations an iteration. The other terms are in the same
        # unit: passes over memory, Woodbury's solves for the absent columns, and its many small calls.
        subspace = 5 * block**3 + 250 * block**2 + 4 * self._model.pilots.size * len(self._model.pilots)
        woodbury = 5 * present**3 + (1000 + total - present) * present**2 + 8_000_000
        if woodbury < subspace and total <= max(LARGEST_GRAM, block):
            return self._woodbury.evaluate(gamma, ceiling)
        return self._subspace.evaluate(gamma, ceiling)
