"""The paper's formulas as printed, and random problems to hold the package against them."""

import numpy as np
from hypothesis import strategies as st

import mmpgd


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def covariances(pool):
    return pool.isotropic[:, None, None] * np.eye(pool.mean.shape[1]) + pool.factors @ pool.factors.conj().mT


def moments(problem):
    pool = problem.pool
    means = np.array([np.kron(h, s) for h, s in zip(pool.mean, pool.pilots.T, strict=True)])
    pairs = zip(covariances(pool), pool.pilots.T, strict=True)
    return means, np.array([np.kron(R, np.outer(s, s.conj())) for R, s in pairs])


def likelihood(problem, gamma, power=None):
    """The value and gradient of equations (20) and (25). ``power`` weights the covariances, if not gamma."""
    means, parts = moments(problem)
    sigma = np.tensordot(gamma if power is None else power, parts, 1) + problem.noise_variance * np.eye(means.shape[1])
    residual, inverse = problem.received.ravel("F") - gamma @ means, np.linalg.inv(sigma)
    v = inverse @ residual
    gradient = np.einsum("ij,nji->n", inverse, parts) - parts @ v @ v.conj() - 2 * means @ v.conj()
    return np.linalg.slogdet(sigma)[1] + np.vdot(residual, v).real, gradient.real


KINDS = ["far", "near", "mixed", "per-device", "both", "collinear", "mixed-basis", "padded", "full-rank", "mean-only"]


def problem(kind, seed, N=9, M=7, L=4, r=2, rayleigh=False, noise=0.3):
    random = np.random.default_rng(seed)
    r = M + 1 if kind == "full-rank" else r
    steering = gaussian(random, N if kind in ("per-device", "full-rank") else 1, M, r)
    if kind == "collinear":
        steering = steering[..., :1] + 10 ** random.uniform(-12, -3) * steering
    factors = steering * 10 ** random.uniform(-4, 0, (N, 1, r))
    if kind == "mixed-basis":
        factors = steering @ gaussian(random, N, r, r)
    if kind == "padded":
        factors *= random.random((N, 1, r)) < 0.6
    near = {"far": False, "mean-only": False, "near": True, "both": True}.get(kind, random.random(N) < 0.5) & np.ones(
        N, bool
    )
    isotropic = random.uniform(0.2, 2, N) * (kind != "mean-only") * (~near | (kind == "both"))
    pool = mmpgd.Pool(
        pilots=gaussian(random, L, N) / np.sqrt(L),
        mean=gaussian(random, N, M) * (0.6 if kind in ("mean-only", "padded") or not rayleigh else 0),
        isotropic=isotropic,
        factors=factors * near[:, None, None],
    )
    channels = pool.mean + (pool.factors @ gaussian(random, N, r, 1))[..., 0]
    channels += np.sqrt(isotropic)[:, None] * gaussian(random, N, M)
    K = max(1, N // 3)
    received = pool.pilots[:, :K] @ channels[:K] + np.sqrt(noise) * gaussian(random, L, M)
    return mmpgd.Problem(pool=pool, received=received, noise_variance=noise, n_active=K)


problems = st.builds(
    problem,
    st.sampled_from(KINDS),
    st.integers(0, 2**31),
    N=st.integers(2, 12),
    M=st.integers(1, 8),
    L=st.integers(1, 6),
    r=st.integers(1, 4),
    rayleigh=st.booleans(),
    noise=st.sampled_from([0.03, 0.3, 3.0]),
)
