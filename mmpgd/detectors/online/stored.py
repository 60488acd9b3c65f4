"""A pool's statistics as profiles, and back. ``scale`` takes each device's channel to the learner's units, (N,)."""

from typing import Any

import numpy as np

from mmpgd.detectors.online.paths import principal_rows
from mmpgd.detectors.online.population import Population
from mmpgd.detectors.online.profiles import Profiles
from mmpgd.numerics.arrays import Real, energy
from mmpgd.problem import Pool

SAVED_RANK = 8
"""A learnt pool has this many factors, unless the stored one had more."""


def as_profiles(pool: Pool, scale: Real, n_antennas: int) -> Profiles:
    """Return a pool's statistics, with each mean as a line of sight of unknown phase. Missing ones are zero."""
    profiles = Profiles.empty(pool.n_devices, 0 if pool.factors is None else pool.factors.shape[2], n_antennas)
    if pool.factors is not None:
        profiles.columns[:, :-1] = pool.factors.mT * scale[:, None, None]
    if pool.mean is not None:
        profiles.columns[:, -1] = pool.mean * scale[:, None]
    if pool.isotropic is not None:
        profiles.floor[:] = pool.isotropic * scale**2
    return profiles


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
    return {
        "mean": own[:, -1] / scale[:, None],
        "isotropic": (profile_weight * profiles.floor + population_weight * spectrum[-1] + left_out) / scale**2,
        "factors": factors.mT / scale[:, None, None],
    }
