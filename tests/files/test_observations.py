import numpy as np
import pytest
import scipy.io
import scipy.sparse
from saved import BASE, CLEAN, DRAWN, NOISE, NORMS, PAPER, POOL, WRITERS, R, Y, assert_clean, cells

import mmpgd

FORMS = {
    "clean": CLEAN,
    "device axis last": CLEAN
    | {"mean": POOL.mean.T, "factors": POOL.factors.transpose(1, 2, 0), "pilots": POOL.pilots.T},
    "covariance": BASE | {"covariance": R},
    "paper": PAPER,
    "paper with g": PAPER | {"g": POOL.isotropic[:, None]},
    "letter case": {name.swapcase(): value for name, value in PAPER.items()},
    "workspace": PAPER | {"k": 17, "y": Y.ravel(), "r": NORMS},
    "single": {k: np.asarray(v, np.complex64 if np.iscomplexobj(v) else np.float32) for k, v in PAPER.items()},
    "physical": PAPER | {"Y": Y * 1e-7, "sigma2": NOISE * 1e-14, "hbar": POOL.mean * 1e-7, "R": R * 1e-14},
    "pilot norms": PAPER | {"S": POOL.pilots * NORMS, "hbar": POOL.mean.T / NORMS, "R": PAPER["R"] / NORMS**2},
    "matlab: cells": PAPER | {"R": cells(R)},
    "matlab: empty cells": PAPER
    | {"R": cells([np.zeros((0, 0)) if g else x for g, x in zip(POOL.isotropic, R, strict=True)]), "g": POOL.isotropic},
    "matlab: sparse cells": PAPER
    | {"R": cells([scipy.sparse.csc_array(x.real) if g else x for g, x in zip(POOL.isotropic, R, strict=True)])},
    "matlab: struct": {"s": PAPER | {"R": cells(R)}},
}


@pytest.mark.parametrize(("form", "name"), [(f, n) for f in FORMS for n in WRITERS if "matlab" not in f or ".mat" in n])
def test_every_form_gives_the_clean_answer(form, name):
    WRITERS[name](name, FORMS[form])
    (problem,) = mmpgd.load_problems(name)
    assert problem.n_active == 3
    for detector in map(mmpgd.detector, ("mm-pgd", "sbl")):
        expected = detector.detect(DRAWN.problem).scores
        np.testing.assert_allclose(detector.detect(problem).scores, expected, atol=1e-4 if form == "single" else 1e-8)


def test_ambiguous_axes_are_refused_until_settled():
    square = mmpgd.Scenario(n_devices=8, n_active=2, n_antennas=8, pilot_length=5, near_fraction=0).draw().problem
    np.savez(
        "a.npz", S=square.pool.pilots, Y=square.received, sigma2=1, hbar=square.pool.mean.T, g=square.pool.isotropic
    )
    with pytest.raises(mmpgd.InputError, match=r"ambiguous.*--layout mean=NM or --layout mean=MN"):
        mmpgd.load_problems("a.npz")
    np.testing.assert_allclose(mmpgd.load_problems("a.npz", layouts={"mean": "MN"})[0].pool.mean, square.pool.mean)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({k: v for k, v in PAPER.items() if k != "sigma2"}, r"missing noise_variance \(or sigma2\).*has: "),
        (PAPER | {"Y": Y * np.nan}, r"Y \(received\) holds NaN"),
        (PAPER | {"R": R + np.triu(np.ones(8))}, "device 0 .* not Hermitian"),
        (PAPER | {"R": R - 0.01 * np.eye(8)}, "not positive semidefinite"),
        (PAPER | {"hbar": POOL.mean[1:]}, r"shapes disagree.*mean is \(19, 8\)"),
        (PAPER | {"g": np.full(20, 3.0)}, "isotropic power that is not part of it"),
        (PAPER | {"K": 21}, "n_active is 21"),
        (PAPER | {"pilots": -POOL.pilots}, "could each be the pilots"),
    ],
)
def test_bad_content_is_named(name, variables, message):
    WRITERS[name](name, variables)
    with pytest.raises(mmpgd.InputError, match=f"{name}: .*{message}"):
        mmpgd.load_problems(name)


def test_any_order_of_axes_can_be_stated_in_any_spelling():
    np.savez("a.npz", **PAPER | {"Y": Y.T, "R": R.transpose(1, 0, 2)})
    with pytest.raises(mmpgd.InputError, match="--layout received=ML"):
        mmpgd.load_problems("a.npz")
    assert_clean("a.npz", layouts={"y": "ml", "Covariance": "MNM"})


SIGNATURES = POOL.pilots[..., None] * np.exp(1j * np.arange(10)[:, None, None] * [0, 0.1, 0.2])
POWERS = np.random.default_rng(0).random((20, 4))
RAYLEIGH = {"S": POOL.pilots, "Y": Y, "sigma2": NOISE}


@pytest.mark.parametrize(
    ("saved", "expected"),
    [
        (SIGNATURES, SIGNATURES),
        (SIGNATURES.transpose(0, 2, 1), SIGNATURES),
        (cells(SIGNATURES.transpose(2, 0, 1)), SIGNATURES),
        (cells(SIGNATURES.transpose(1, 0, 2)), SIGNATURES),
        (SIGNATURES[..., 1], SIGNATURES[..., 1:2]),  # MATLAB has dropped the last axis
    ],
)
def test_signatures_in_every_order(saved, expected, caplog):
    scipy.io.savemat("a.mat", RAYLEIGH | {"S": POOL.pilots * 3, "signatures": saved * 3})
    np.testing.assert_allclose(mmpgd.load_problems("a.mat")[0].pool.signatures, expected, atol=1e-12)
    assert ("sends = 'all'" in caplog.text) == (expected.shape[2] > 1)


@pytest.mark.parametrize("saved", [POWERS, POWERS.T, POWERS[:, 0]])
def test_link_gains_without_g_are_the_powers_themselves(saved):
    np.savez("a.npz", **RAYLEIGH, link_gains=saved)
    (problem,) = mmpgd.load_problems("a.npz")
    powers = problem.pool.isotropic[:, None] * problem.pool.link_gains * NOISE / problem.noise_variance
    np.testing.assert_allclose(powers, POWERS[:, : 4 if saved.ndim == 2 else 1])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"link_gains": POWERS, "g": 1}, "must have a mean of 1"),
        ({"link_gains": -POWERS}, "negative"),
        ({"link_gains": POWERS[:, :3]}, "cannot share 8 antennas"),
        ({"signatures": SIGNATURES[1:]}, r"shapes disagree.*signatures is \(9, 20, 3\)"),
        ({"signatures": SIGNATURES, "sends": "some"}, "value of sends"),
        ({"signatures": SIGNATURES, "sends": 1}, "sends must be text"),
        ({"sends": "all"}, "needs signatures"),
    ],
)
def test_bad_signatures_and_link_gains_are_named(variables, message):
    scipy.io.savemat("a.mat", RAYLEIGH | variables)
    with pytest.raises(mmpgd.InputError, match=message):
        mmpgd.load_problems("a.mat")


def test_a_slot_may_be_empty_and_a_stated_axis_may_have_been_dropped():
    np.savez("a.npz", **RAYLEIGH | {"Y": Y.T, "K": np.arange(8)})
    problems = mmpgd.load_problems("a.npz", layouts={"Y": "TLM"})
    assert [(problem.n_active, problem.received.shape) for problem in problems] == [(K, (10, 1)) for K in range(8)]


@pytest.mark.parametrize("factor", [1, 1j])
def test_a_real_signal_gets_a_notice(factor, caplog):
    np.savez("halves.npz", Y=factor * np.ones((4, 10)), S=np.ones((4, 6)), sigma2=1)
    mmpgd.load_problems("halves.npz")
    assert ("is real, and is used as that of 4 symbols and 10 antennas" in caplog.text) == (factor == 1)
