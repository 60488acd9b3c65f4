"""Channel statistics from a few samples per device.

The model is h_n ~ CN(mean_n, g_n I + F_n F_n^H), with samples of shape (N, T, M). With the r largest eigenvalues λ_k of
a device's sample covariance and their eigenvectors u_k, column k of F_n is √(λ_k − g_n) u_k. That is probabilistic PCA
(Tipping and Bishop, 1999), except that g_n is found by cross-validation.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Real, energy


def learn_statistics(channels: Complex, rank: int | None) -> tuple[Complex, Real, Complex]:
    """Return the mean (N, M), isotropic floor (N,) and factors (N, M, r) of samples (N, T, M).

    The covariance is probabilistic PCA's (Tipping and Bishop, 1999): the sample covariance's strongest r
    eigenpairs, over a floor. With few samples the discarded eigenvalues say far too little about the directions
    that no sample has power in. So the floor is cross-validated: it is the energy of held-out samples outside
    the mean and subspace of the others, per remaining dimension. Each fold is a run of neighbouring samples.
    """
    _, n_samples, n_antennas = channels.shape
    rank = min(8 if rank is None else rank, n_samples - 1, n_antennas - 1)
    mean, power, directions = _principal_components(channels, rank)
    folds = np.array_split(np.arange(n_samples), min(n_samples, 5))
    floor = np.zeros(len(channels))
    for fold in folds:
        others = np.delete(channels, fold, axis=1)
        centre, _, basis = _principal_components(others, min(rank, others.shape[1] - 1))
        held_out = channels[:, fold] - centre[:, None]
        outside = held_out - held_out @ basis.conj() @ basis.mT
        floor += energy(outside).sum(1) / (n_antennas - basis.shape[2]) / n_samples
    return mean, floor, directions * np.sqrt(np.maximum(power - floor[:, None], 0))[:, None]


def _principal_components(channels: Complex, rank: int) -> tuple[Complex, Real, Complex]:
    """Return the sample mean, and the sample covariance's largest eigenvalues (N, r) and their vectors (N, M, r)."""
    mean = channels.mean(1)
    vectors, values, _ = np.linalg.svd((channels - mean[:, None]).mT, full_matrices=False)
    return mean, values[:, :rank] ** 2 / max(channels.shape[1] - 1, 1), vectors[:, :, :rank]
