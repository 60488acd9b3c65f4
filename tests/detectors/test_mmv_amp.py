import dense
import numpy as np
import pytest
from scipy.special import expit, logit

import mmpgd
from mmpgd.detectors.message_passing.state_evolution import effective_noise
from mmpgd.problem import Sizes

AMP = mmpgd.detector("mmv-amp")
SIZES = Sizes(n_devices=2000, n_active=100, n_antennas=16, pilot_length=200)


def draw(seed, gains, L, M, rate):
    random, N = np.random.default_rng(seed), len(gains)
    S, active = dense.gaussian(random, L, N), random.permutation(N) < rate * N
    S, X = S / np.linalg.norm(S, axis=0), (active * np.sqrt(gains))[:, None] * dense.gaussian(random, N, M)
    pool = mmpgd.Pool(pilots=S, isotropic=gains)
    received = S @ X + dense.gaussian(random, L, M)
    return mmpgd.Problem(pool=pool, received=received, noise_variance=1.0, activity_rate=rate), active, X


def test_it_is_the_published_recursion():
    beta = np.geomspace(1, 30, 60)
    problem, _, _ = draw(1, beta, 20, 4, 0.1)
    S, Y, X, Z = problem.pool.pilots, problem.received, 0, problem.received
    for _ in range(4):
        tau, R = np.mean(np.abs(Z) ** 2), X + S.conj().T @ Z
        k, power = beta / (beta + tau), np.linalg.norm(R, axis=1) ** 2
        ratio = power * k / tau - 4 * np.log(1 + beta / tau)
        phi = expit(logit(0.1) + ratio)
        X = (phi * k)[:, None] * R
        Z = Y - S @ X + Z * 3 * np.mean(phi * k + phi * (1 - phi) * k**2 * power / (4 * tau))
    found = mmpgd.detector("mmv-amp", iterations=4).detect(problem)
    np.testing.assert_allclose(found.scores, ratio, atol=1e-9)
    np.testing.assert_allclose(found.channels, X, atol=1e-9)
    assert found.threshold == 0


@pytest.mark.parametrize(
    ("snr", "p_md", "p_fa", "nmse_db"), [(1, 0.1586, 0.1216, -1.15), (1 / 0.3, 0.0149, 0.0097, -4.67)]
)
def test_the_theory_gives_the_values_of_liu_and_yus_formulas(snr, p_md, p_fa, nmse_db):
    found = AMP.theory(SIZES, np.array([snr]))
    assert [found["threshold_p_md"], found["threshold_p_fa"]] == pytest.approx([p_md, p_fa], abs=1e-4)
    assert found["nmse_db"] == pytest.approx(nmse_db, abs=0.01)
    assert p_fa < found["p_equal"] < p_md < found["p_md"]


def test_with_unequal_gains_the_fixed_point_is_that_of_the_denoisers_sampled_error():
    gains, random = np.geomspace(1, 30, 5), np.random.default_rng(0)
    tau, beta = effective_noise(SIZES, gains), np.tile(gains, 8000)[:, None]
    error = 0
    for share, x in ((0.05, np.sqrt(beta) * dense.gaussian(random, len(beta), 16)), (0.95, 0)):
        r, k = x + np.sqrt(tau) * dense.gaussian(random, len(beta), 16), beta / (beta + tau)
        phi = expit(logit(0.05) + (np.abs(r) ** 2).sum(1, keepdims=True) * k / tau - 16 * np.log1p(beta / tau))
        error += share * np.mean(np.abs(phi * k * r - x) ** 2)
    assert tau - 1 == pytest.approx(10 * error, rel=0.01)


def test_a_simulation_lies_near_the_theory():
    theory, counts, energies = AMP.theory(SIZES, np.ones(1)), np.zeros(3), np.zeros(2)
    for seed in range(10):
        problem, active, X = draw(seed, np.ones(2000), 200, 16, 0.05)
        found = AMP.detect(problem)
        counts += (
            (found.scores[active] <= 0).mean(),
            (found.scores[~active] > 0).mean(),
            1 - active[found.top(100)].mean(),
        )
        energies += np.linalg.norm(found.channels - X) ** 2, np.linalg.norm(X) ** 2
    assert counts / 10 == pytest.approx(
        [theory[name] for name in ("threshold_p_md", "threshold_p_fa", "p_md")], rel=0.25
    )
    assert 10 * np.log10(energies[0] / energies[1]) == pytest.approx(theory["nmse_db"], abs=0.25)


def test_a_trial_that_diverges_is_run_again_with_damping():
    drawn = mmpgd.experiment("clmp-fig2").points[28].scenario.draw(seed=1)  # undamped, it misses 43 of 50
    found = AMP.detect(drawn.problem)
    assert found.status == "damped"
    assert drawn.active[found.top(50)].sum() >= 48


def test_the_theory_of_the_first_rounds_is_what_a_large_problem_gives():
    cell = mmpgd.RayleighScenario(n_devices=2000, n_active=200, n_antennas=8, pilot_length=300, snr_db=-20)
    drawn = cell.draw()
    for rounds in (1, 2, 3):
        detector = mmpgd.detector("mmv-amp", iterations=rounds)
        found, theory = detector.detect(drawn.problem), detector.theory(cell.sizes(), cell.snrs())
        error = np.linalg.norm(found.channels - drawn.channels) / np.linalg.norm(drawn.channels)
        assert 20 * np.log10(error) == pytest.approx(theory["nmse_db"], abs=0.3)
        assert (found.scores[~drawn.active] > 0).mean() == pytest.approx(theory["threshold_p_fa"], abs=0.025)
    assert not mmpgd.detector("mmv-amp", iterations=3, damping=0.5).theory(cell.sizes(), cell.snrs())
