"""The linear MMSE estimate of the channels of devices that are taken to be active."""

import numpy as np
from scipy.linalg import lapack

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.blocks import blocks_of, joined_channels
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate_with_basis
from mmpgd.numerics.arrays import Complex, Indices
from mmpgd.problem import Problem, Sizes

FEW_COLUMNS = 200
"""With no more columns of factors than this, a search for their common subspace costs more than it saves."""


def lmmse(problem: Problem, devices: Indices, signature: Indices | None = None) -> Complex | None:
    """Return the devices' channels (K, M), estimated from the stored statistics as if just they were active.

    That is mean_n + (g_n I + F_n F_n^H) V^T conj(s_n), with vec(V) = Σ⁻¹ r. It is None if the pool has no statistics,
    or Σ is singular in double precision. s_n is the signature that the detector has named, or else the pilot. Each
    block has its own estimate, and with several subcarriers the shape is (K, P, M).
    """
    pool, K, M = problem.pool, len(devices), problem.received.shape[1]
    if pool.mean is None and pool.isotropic is None and pool.factors is None:
        return None
    if K == 0:
        return np.zeros((0, *problem.channel_shape[1:]), dtype=np.complex128)
    factors = np.zeros((K, M, 0), dtype=np.complex128) if pool.factors is None else pool.factors[devices]
    structured = np.flatnonzero(factors.reshape(K, -1).view(np.float64).any(1))
    model = Model(
        pilots=pool.sequences(signature)[:, devices],
        received=problem.received,
        noise_variance=problem.noise_variance,
        mean=np.zeros((K, M), dtype=np.complex128) if pool.mean is None else pool.mean[devices],
        isotropic=np.zeros(K) if pool.isotropic is None else pool.isotropic[devices],
        structured=structured,
        factors=factors[structured],
    )
    parts = [block.of(model) for block in blocks_of(problem, devices)]
    try:
        return joined_channels(problem, [_estimate_in_subspace(part) for part in parts])
    except np.linalg.LinAlgError:
        return None


def _estimate_in_subspace(model: Model) -> Complex:
    model, basis = (
        rotate_with_basis(model) if len(model.structured) * model.factors.shape[2] > FEW_COLUMNS else (model, None)
    )
    estimate = _estimate(model)
    return estimate if basis is None else estimate @ basis.T


def working_entries(sizes: Sizes) -> int:
    """Estimate how many complex numbers the estimate holds at its peak."""
    columns = min(sizes.n_active, sizes.structured) * sizes.rank
    return 4 * min(columns, max(sizes.span * sizes.pilot_length, FEW_COLUMNS)) ** 2 + 2 * sizes.n_active**2


def _estimate(model: Model) -> Complex:
    """Estimate what the factors add to each channel. What is left of Y is then white across the antennas."""
    pilots, own, (count, d, r) = model.pilots, model.structured, model.factors.shape
    outer = model.isotropic_covariance(np.ones(pilots.shape[1]))
    filters = _solve(outer, pilots).conj().T  # S^H A⁻¹
    residual, estimate = model.received - pilots @ model.mean, model.mean.copy()
    if count:
        if count * r <= d * len(pilots):
            weights = _by_columns(model, filters[own] @ pilots[:, own], filters[own] @ residual[:, :d])
        else:
            weights = _by_symbols(model, outer, residual[:, :d])
        paths = (model.factors @ weights.reshape(count, r, 1))[..., 0]
        estimate[own, :d] += paths
        residual[:, :d] -= pilots[:, own] @ paths
    estimate += model.isotropic[:, None] * (filters @ residual)
    return estimate


def _by_columns(model: Model, coupling: Complex, matched: Complex) -> Complex:
    """Return the fading on each column of the factors, by Woodbury's identity: a system with a row per column."""
    count, d, r = model.factors.shape
    columns_h = model.factors_h.reshape(count * r, d)
    system = columns_h @ columns_h.conj().T
    system.reshape(count, r, count * r)[...] *= np.repeat(coupling, r, axis=1)[:, None]
    system.flat[:: count * r + 1] += 1
    return _solve(system, (model.factors_h @ matched[..., None]).ravel())


def _by_symbols(model: Model, outer: Complex, residual: Complex) -> Complex:
    """Return the same from Σ itself: a system with a row per pilot symbol and coordinate."""
    count, d, _ = model.factors.shape
    pilots, L = model.pilots[:, model.structured].T, len(outer)
    products = (pilots[:, :, None] * pilots.conj()[:, None]).reshape(count, L * L)
    blocks = ((model.factors @ model.factors_h).reshape(count, d * d).T @ products).reshape(d, d, L, L)
    blocks[range(d), range(d)] += outer
    solved = _solve(blocks.transpose(0, 2, 1, 3).reshape(d * L, d * L), residual.T.ravel()).reshape(d, L)
    return model.factors_h @ (pilots.conj() @ solved.T)[..., None]


def _solve(matrix: Complex, right: Complex) -> Complex:
    solution: Complex = lapack.zpotrs(hermitian.factorise(np.array(matrix, order="F")), right, lower=1)[0]
    return solution
