import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from support import MORE_DATA

import mmpgd


def solved(S, Y, noise):
    return mmpgd.detector("nnls").detect(mmpgd.Problem(pool=mmpgd.Pool(pilots=S), received=Y, noise_variance=noise))


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.sampled_from([(4, 9), (8, 40), (18, 300)]), st.integers(1, 40), st.booleans())
def test_it_equals_scipys_solution_of_the_problem_as_printed(seed, shape, M, unequal):
    random, (L, N) = np.random.default_rng(seed), shape
    S = dense.gaussian(random, L, N) * 10 ** (unequal * random.uniform(-0.5, 0.5, N))
    Y = S[:, : N // 4] @ dense.gaussian(random, N // 4, M) + 0.5 * dense.gaussian(random, L, M)
    columns = np.array([np.outer(s, s.conj()).ravel() for s in S.T]).view(float).T
    expected = nnls(columns, (Y @ Y.conj().T / M - 0.25 * np.eye(L)).ravel().view(float))[0]
    np.testing.assert_allclose(solved(S, Y, 0.25).scores, expected, atol=1e-6, rtol=0)


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_it_gives_the_stored_solution():
    peer = np.load(MORE_DATA / "three-papers" / "covariance.npz")
    found = solved(peer["pilots"], peer["Y"], peer["noise_var"])
    np.testing.assert_allclose(found.scores, peer["scipy_nnls_gamma"], atol=1e-6, rtol=0)
