"""A problem laid out for the evaluators, and the terms that they all share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real, energy
from mmpgd.numerics.native import compiled
from mmpgd.problem import Problem
from mmpgd.validation import InputError


@dataclass(frozen=True, eq=False)
class Model:
    """A problem with its missing statistics set to zero, and factors for only those devices that have any.

    Args:
        pilots: S, (L, N).
        received: Y, (L, M).
        noise_variance: σ².
        mean: (N, M).
        isotropic: g, (N,).
        structured: the devices that have factors, (N_s,).
        factors: theirs, (N_s, d, r). They are zero beyond the first d of the M antenna coordinates.
    """

    pilots: Complex
    received: Complex
    noise_variance: float
    mean: Complex
    isotropic: Real
    structured: Indices
    factors: Complex

    @classmethod
    def of(cls, problem: Problem) -> "Model":
        """Lay a problem out in its own antenna coordinates."""
        pool, N, M = problem.pool, problem.pool.n_devices, problem.received.shape[1]
        factors = np.zeros((N, M, 0), dtype=np.complex128) if pool.factors is None else pool.factors
        structured = np.flatnonzero(factors.reshape(N, -1).view(np.float64).any(1))
        mean = np.zeros((N, M), dtype=np.complex128) if pool.mean is None else pool.mean
        isotropic = np.zeros(N) if pool.isotropic is None else pool.isotropic
        if not (len(structured) or isotropic.any() or mean.any()):
            raise InputError("this detector needs channel statistics: give the pool mean, isotropic or factors")
        return cls(
            pool.pilots, problem.received, problem.noise_variance, mean, isotropic, structured, factors[structured]
        )

    @cached_property
    def pilots_h(self) -> Complex:
        """S^H, (N, L)."""
        return np.ascontiguousarray(self.pilots.conj().T)

    @cached_property
    def factors_h(self) -> Complex:
        """F_n^H, (N_s, r, d)."""
        return np.ascontiguousarray(self.factors.conj().mT)

    @cached_property
    def roots(self) -> Complex:
        """C_n with C_n C_n^H = g_n I_d + F_n F_n^H, of at most d columns, for the devices that have factors."""
        floor, (_, d, r) = self.isotropic[self.structured], self.factors.shape
        if r <= d and not floor.any():
            return self.factors
        both = np.concatenate([np.sqrt(floor)[:, None, None] * np.eye(d), self.factors], axis=2)
        return np.ascontiguousarray(np.asarray(np.linalg.qr(both.mT, mode="r")).mT)

    @cached_property
    def scattered_power(self) -> Real:
        """tr(R_n) / M, (N,)."""
        power = self.isotropic.copy()
        power[self.structured] += energy(self.factors).sum(1) / self.received.shape[1]
        return power

    def residual(self, gamma: Real) -> Complex:
        """Return E = Y − Σ γ_n s_n h_n^T, (L, M)."""
        on = gamma.nonzero()[0]
        return self.received - _scaled_pilots(self.pilots_h, gamma, on).T @ self.mean.take(on, 0)

    def isotropic_covariance(self, gamma: Real) -> Complex:
        """Return A = σ² I + Σ γ_n g_n s_n s_n^H, (L, L)."""
        power = gamma * self.isotropic
        on = power.nonzero()[0]
        covariance = (self.pilots[:, on] * power[on]) @ self.pilots_h[on]
        covariance.flat[:: len(covariance) + 1] += self.noise_variance
        return covariance

    def pilot_forms(self, matrix: Complex) -> Real:
        """Return Re(s_n^H X s_n) for every device."""
        forms: Real = np.vecdot((self.pilots_h @ matrix).view(np.float64), self.pilots_h.view(np.float64))
        return forms

    def data_term(self, solved: Complex) -> Real:
        """Return the part of the gradient that depends on Y, from V with vec(V) = Σ⁻¹ r.

        With p_n = V^T conj(s_n) it is −g_n |p_n|² − |F_n^H p_n|² − 2 Re(h_n^H p_n).
        """
        return _data_term(self.pilots_h @ solved, self.mean, self.isotropic, self.structured, self.factors_h)


@compiled
def _scaled_pilots(pilots_h: Complex, gamma: Real, devices: Indices) -> Complex:
    """Return γ_n s_n for these devices, as rows."""
    rows = np.empty((len(devices), pilots_h.shape[1]), dtype=np.complex128)
    for row, n in enumerate(devices):
        for k in range(rows.shape[1]):
            rows[row, k] = complex(gamma[n] * pilots_h[n, k].real, -gamma[n] * pilots_h[n, k].imag)
    return rows


@compiled
def _data_term(p: Complex, mean: Complex, isotropic: Real, structured: Indices, factors_h: Complex) -> Real:
    term = np.zeros(len(p))
    for n in range(len(p)):
        total = 0.0
        for m in range(p.shape[1]):
            x, h = p[n, m], mean[n, m]
            total += x.real * (isotropic[n] * x.real + 2 * h.real) + x.imag * (isotropic[n] * x.imag + 2 * h.imag)
        term[n] = -total
    for place, n in enumerate(structured):
        for k in range(factors_h.shape[1]):
            product = 0j
            for m in range(factors_h.shape[2]):
                product += factors_h[place, k, m] * p[n, m]
            term[n] -= product.real**2 + product.imag**2
    return term


@dataclass(frozen=True)
class Evaluation:
    """The likelihood at one γ. Its gradient is computed on demand, from the same factorisation.

    ``compute_gradient(projected)`` may, when ``projected`` is true, return any non-negative number for a device that
    is at γ_n = 0 with a non-negative derivative.
    """

    gamma: Real
    value: float
    compute_gradient: Callable[[bool], Real]

    def gradient(self) -> Real:
        """Return tr(Σ⁻¹ C_n) − v^H C_n v − 2 Re(v^H m_n) for every device (the paper's Proposition 1)."""
        return self.compute_gradient(False)

    def projected_gradient(self) -> Real:
        """Return the gradient, with zero wherever the bound γ_n ≥ 0 blocks descent. It can be cheaper."""
        gradient = self.compute_gradient(True)
        return np.where(self.gamma > 0, gradient, np.minimum(gradient, 0))


class Evaluator(Protocol):
    """An exact way to compute one problem's likelihood."""

    def evaluate(self, gamma: Real, ceiling: float = math.inf) -> Evaluation:
        """Factorise the covariance at γ in [0, 1]^N. A value above the ceiling may be returned as infinity."""
