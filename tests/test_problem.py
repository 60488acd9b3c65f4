import sys

import dense
import numpy as np
import pytest
from support import call

import mmpgd
from mmpgd import Detection, InputError, Pool, Problem

S, H, Y = np.ones((3, 5)), np.ones((5, 4)), np.ones((3, 4))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pilots": S[0]}, "pilots must have shape"),
        ({"pilots": S * np.nan}, "pilots holds NaN"),
        ({"pilots": S * [1, 1, 0, 1, 1]}, "device 2"),
        ({"pilots": [["a"]]}, "pilots must be an array of numbers"),
        ({"mean": H.T}, r"mean must have shape \(N=5, M\)"),
        ({"mean": H, "factors": np.ones((5, 3, 2))}, "factors must have shape.*M=4"),
        ({"isotropic": [1, 1, -1, 1, 1]}, "isotropic.*negative"),
        ({"isotropic": np.ones(5) * 1j}, "isotropic must be real"),
        ({"means": H}, "'means'.*Did you mean 'mean'"),
    ],
)
def test_pool_names_the_field_at_fault(fields, message):
    with pytest.raises(mmpgd.InputError, match=message):
        mmpgd.Pool(**{"pilots": S} | fields)


@pytest.mark.parametrize(
    "fields",
    [
        {"received": Y.T},
        {"received": Y * np.inf},
        {"noise_variance": 0},
        {"noise_variance": np.nan},
        {"n_active": 6},
        {"n_active": 1.5},
        {"pool": S},
    ],
)
def test_problem_names_the_field_at_fault(fields):
    with pytest.raises(mmpgd.InputError, match=next(iter(fields))):
        mmpgd.Problem(**{"pool": mmpgd.Pool(pilots=S, mean=H), "received": Y, "noise_variance": 1} | fields)


def test_a_pool_is_safe_from_its_caller_and_from_detectors():
    mean = H.astype(complex)
    pool = mmpgd.Pool(pilots=S, mean=mean)
    mean[:] = 7
    assert (pool.mean == 1).all()
    with pytest.raises(ValueError, match="read-only"):
        pool.mean[0] = 0


def test_detection_decides_by_threshold_and_refuses_nan():
    assert mmpgd.Detection([0.1, 0.5, 0.9]).decide(0.5).tolist() == [2]
    with pytest.raises(mmpgd.InputError, match="threshold"):
        mmpgd.Detection([1.0]).decide()
    with pytest.raises(mmpgd.InputError, match="scores holds NaN"):
        mmpgd.Detection([np.nan])


def sampled(count, M):
    random = np.random.default_rng(0)
    mean, factors = dense.gaussian(random, 30, M), dense.gaussian(random, 30, M, 2)
    samples = (
        mean[:, None] + dense.gaussian(random, 30, count, 2) @ factors.mT + 0.5 * dense.gaussian(random, 30, count, M)
    )
    return samples, mean, factors @ factors.conj().mT + 0.25 * np.eye(M)


def test_many_samples_give_the_true_statistics():
    samples, mean, truth = sampled(3000, 6)
    pool = mmpgd.Pool.from_samples(pilots=np.ones((2, 30)), channels=samples, rank=2)
    assert np.abs(pool.mean - mean).mean() < 0.05
    assert np.linalg.norm(dense.covariances(pool) - truth) < 0.04 * np.linalg.norm(truth)
    np.testing.assert_allclose(pool.isotropic, 0.25, rtol=0.05)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_fewer_samples_than_antennas_still_give_a_floor(count):
    pool = mmpgd.Pool.from_samples(pilots=np.ones((2, 30)), channels=sampled(count, 32)[0])
    assert pool.factors.shape == (30, 32, count - 1)
    assert pool.isotropic.min() > 0.2


def test_importing_and_help_load_nothing_heavy():
    script = (
        "import sys, mmpgd, mmpgd.cli, contextlib\n"
        "with contextlib.suppress(SystemExit): mmpgd.cli.main(['--help'])\n"
        "print('loaded:', sorted({'ray', 'mlflow', 'numba', 'pandas', 'matplotlib', 'pyarrow'} & set(sys.modules)))"
    )
    assert "loaded: []" in call(sys.executable, "-c", script)


def test_every_public_name_resolves():
    assert all(getattr(mmpgd, name) is not None for name in mmpgd.__all__)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"signatures": np.ones((3, 2, 2))}, r"signatures must have shape \(L=2, N=3, Q\)"),
        ({"signatures": np.ones((2, 3, 0))}, "signatures is empty"),
        ({"signatures": np.ones((2, 3, 2)) * [1, 0]}, "signature 1 of device 0"),
        ({"signatures": np.full((2, 3, 2), np.nan)}, "signatures holds NaN"),
        ({"sends": "all"}, "needs signatures"),
        ({"sends": "some"}, "unknown value of sends"),
        ({"link_gains": np.ones((3, 2))}, "needs isotropic"),
        ({"link_gains": np.full((3, 2), 2), "isotropic": np.ones(3)}, "mean of 1"),
        ({"link_gains": np.ones((3, 2)) * [3, -1], "isotropic": np.ones(3)}, "negative"),
        ({"link_gains": np.ones((3, 3)), "isotropic": np.ones(3)}, "3 access points, which cannot share 4 antennas"),
    ],
)
def test_bad_signatures_and_link_gains_are_refused_with_their_cause(given, message):
    with pytest.raises(InputError, match=message):
        Problem(pool=Pool(pilots=np.ones((2, 3)), **given), received=np.ones((2, 4)), noise_variance=1)


@pytest.mark.parametrize("signature", [[0, 1.5], [0, -2], [0], [0, np.nan]])
def test_a_detections_signature_is_an_index_for_each_device(signature):
    assert Detection([1, 2], signature=[1.0, -1]).signature.tolist() == [1, -1]
    with pytest.raises(InputError, match="signature"):
        Detection([1, 2], signature=signature)
