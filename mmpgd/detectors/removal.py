"""The removal of one device from an inverse covariance, which ``block-cd``, ``cluster-cd`` and ``rcwo`` need.

With C = σ² I + Σ γ_n s_n s_n^H of shape (L, L) and a = s^H C⁻¹ s, taking a device out divides C⁻¹ s by 1 − γ a (Sherman
and Morrison). That difference is about the inverse of the device's SNR, while the rounding error of a grows with the
SNR. From about 60 dB on, nothing of it is left. So a sweep stops at a device whose difference is too small, and goes on
with an inverse that is built anew without that device.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Real

LEAST_DIFFERENCE = 1e-5
"""The least 1 − γ a at which the rank-one update is used. Its relative error is then about 1e-6."""


def inverse_covariance(sequences: Complex, powers: Real, noise_variance: float) -> Complex:
    """Return C⁻¹ for the sequences (N, L). The singular values keep it positive definite at any SNR."""
    on, L = powers > 0, sequences.shape[1]
    vectors, values, _ = np.linalg.svd(sequences[on].T * np.sqrt(powers[on]), full_matrices=bool(on.sum() < L))
    eigenvalues = noise_variance + np.pad(values**2, (0, L - len(values)))
    return np.ascontiguousarray((vectors / eigenvalues) @ vectors.conj().T, dtype=np.complex128)
