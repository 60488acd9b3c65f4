"""Full covariance matrices, in the pool's form g I + F F^H.

With the eigendecomposition R = U diag(λ) U^H of a matrix (M, M), g is the smallest eigenvalue, and F = U diag(λ − g)^½.
Eigenvalues that differ from g by rounding alone are dropped, so F has the shape (M, r) with the smallest r.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Real
from mmpgd.validation import InputError

TOLERANCE = 1e-5
"""A covariance may miss being Hermitian or semidefinite by this fraction of its norm, as single precision does."""


def split_covariances(covariances: Complex, isotropic: Real | None, rounding: float) -> tuple[Real, Complex]:
    """Return each matrix's smallest eigenvalue g, and factors F of the rest, from a stack (N, M, M).

    A matrix is its device's whole covariance. ``isotropic`` serves only the devices whose matrix is zero.
    """
    norms, M = np.linalg.norm(covariances, axis=(1, 2)), covariances.shape[1]
    skew = np.linalg.norm(covariances - covariances.conj().mT, axis=(1, 2)) > TOLERANCE * norms
    if skew.any():
        raise InputError(f"the covariance of device {skew.argmax()} (0-based) is not Hermitian")
    values, vectors = np.linalg.eigh((covariances + covariances.conj().mT) / 2)
    negative = values[:, 0] < -TOLERANCE * norms
    if negative.any():
        raise InputError(
            f"the covariance of device {negative.argmax()} (0-based) is not positive semidefinite: "
            f"it has the eigenvalue {values[negative.argmax(), 0]:.3g}"
        )
    noise = np.maximum(rounding * norms, -2 * values[:, 0])
    floor = np.where(values[:, 0] > noise, values[:, 0], 0)
    excess = values - floor[:, None]
    excess *= excess > noise[:, None]
    rank = int(np.count_nonzero(excess, axis=1).max())
    if isotropic is not None:
        mean_power = values.sum(1) / M
        repeats = np.isclose(isotropic, mean_power, rtol=1e-4, atol=0) | np.isclose(isotropic, floor, rtol=1e-4, atol=0)
        clash = (norms > 0) & (isotropic > 0) & ~repeats
        if clash.any():
            raise InputError(
                f"device {clash.argmax()} (0-based) has a covariance, and an isotropic power that is not part of it. "
                "Give its whole covariance and an isotropic power of 0, or give isotropic and factors"
            )
        floor = np.where(norms > 0, floor, isotropic)
    return floor, (vectors * np.sqrt(excess)[:, None])[:, :, M - rank :]
