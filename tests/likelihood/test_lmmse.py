import numpy as np
import pytest
from support import TINY

import mmpgd
from mmpgd.likelihood import lmmse as estimation
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial


def dense_lmmse(problem, devices):
    """E[x | y] for y = B x + w, with all declared channels stacked in x."""
    pool, (L, M) = problem.pool, problem.received.shape
    B = np.kron(pool.pilots[:, devices], np.eye(M))
    mean = np.zeros(len(devices) * M) if pool.mean is None else pool.mean[devices].ravel()
    C = np.zeros((len(mean), len(mean)), complex)
    for slot, n in enumerate(devices):
        block = C[slot * M : (slot + 1) * M, slot * M : (slot + 1) * M]
        block += 0 if pool.isotropic is None else pool.isotropic[n] * np.eye(M)
        block += 0 if pool.factors is None else pool.factors[n] @ pool.factors[n].conj().T
    covariance = B @ C @ B.conj().T + problem.noise_variance * np.eye(L * M)
    return (mean + C @ B.conj().T @ np.linalg.solve(covariance, problem.received.ravel() - B @ mean)).reshape(-1, M)


@pytest.mark.parametrize("few", [0, 200])
@pytest.mark.parametrize("parts", ["mean isotropic factors", "mean", "isotropic", "factors"])
@pytest.mark.parametrize(("count", "rank", "span"), [(1, 1, 6), (4, 2, 6), (9, 2, 2), (9, 7, 6), (0, 2, 6)])
def test_the_estimate_is_the_dense_formulas(monkeypatch, few, parts, count, rank, span):
    monkeypatch.setattr(estimation, "FEW_COLUMNS", few)
    random, N, L, M = np.random.default_rng(count + rank), 12, 5, 6

    def normal(*shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    factors = normal(M, span) @ normal(N, span, rank) * (np.arange(N) % 4 > 0)[:, None, None]
    statistics = {"mean": normal(N, M), "isotropic": random.random(N), "factors": factors}
    pool = mmpgd.Pool(pilots=normal(L, N), **{name: statistics[name] for name in parts.split()})
    problem, devices = mmpgd.Problem(pool=pool, received=normal(L, M), noise_variance=0.3), np.arange(1, count + 1)
    np.testing.assert_allclose(estimation.lmmse(problem, devices), dense_lmmse(problem, devices), atol=1e-9)


def test_a_row_has_the_error_of_the_own_estimate_or_else_of_the_lmmse_on_the_k_best():
    def zeros(problem):
        return mmpgd.Detection(np.arange(24), channels=np.zeros((24, 6)))

    def transposed(problem):
        return mmpgd.Detection(np.arange(24), channels=np.zeros((24, 1)))

    point = Point(mmpgd.Scenario(**TINY), 0)
    drawn, trial = point.draw(2), run_trial(point, 2, list(map(Entry.of, ["cwo", "somp", zeros, transposed])))
    assert trial.channel_energy == trial.outcomes[2].error_energy == pytest.approx(np.linalg.norm(drawn.channels) ** 2)
    assert "must have shape (N, M) = (24, 6)" in trial.outcomes[3].error
    for outcome in trial.outcomes[:2]:
        best, estimate = np.argsort(-outcome.scores, kind="stable")[:5], np.zeros((24, 6), complex)
        estimate[best] = dense_lmmse(drawn.problem, best)
        assert outcome.error_energy == pytest.approx(np.linalg.norm(estimate - drawn.channels) ** 2)


def test_without_statistics_there_is_no_estimate():
    problem = mmpgd.Problem(pool=mmpgd.Pool(pilots=np.eye(2)), received=np.eye(2), noise_variance=1)
    assert estimation.lmmse(problem, np.arange(1)) is None
