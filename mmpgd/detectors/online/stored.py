"""Learnt profiles as a pool's statistics. ``scale`` takes each device's channel to the learner's units, (N,)."""

from typing import Any

import numpy as np

from mmpgd.detectors.message_passing.population import Population
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.online.paths import principal_rows
from mmpgd.numerics.arrays import Real, energy

SAVED_RANK = 8
"""A learnt pool has this many factors, unless the stored one had more."""


def as_statistics(profiles: Profiles, profile_weight: Real, population: Population, scale: Real) -> dict[str, Any]:
    """Return the fields of a pool with the second moments of the mixture of each profile and the population.

    So a profile of few samples is saved with its uncertainty. What the factors cannot hold goes to the floor.
    """
    spectrum, population_weight, (_, width, M) = population.spectrum, 1 - profile_weight, profiles.columns.shape
    own = np.sqrt(profile_weight)[:, None, None] * profiles.columns
    shared = np.outer(profile_weight * profiles.shared, spectrum[:-1])
    shared += np.outer(population_weight, np.maximum(spectrum[:-1] - spectrum[-1], 0))
    rows = np.concatenate([own[:, :-1], np.sqrt(shared)[..., None] * population.directions.T], axis=1)
    factors = principal_rows(rows, min(max(SAVED_RANK, width - 1), M))[:, ::-1]
    left_out = np.maximum(energy(rows).sum(1) - energy(factors).sum(1), 0) / M
    floor = profile_weight[:, None] * profiles.floor + (population_weight * spectrum[-1] + left_out)[:, None]
    return {
        "mean": own[:, -1] / scale[:, None],
        "isotropic": floor.mean(1) / scale**2,
        "factors": factors.mT / scale[:, None, None],
        "link_gains": floor / floor.mean(1, keepdims=True) if profiles.access_points > 1 else None,
    }
