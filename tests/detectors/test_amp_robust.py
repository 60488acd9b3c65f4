import itertools
from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit, logit, logsumexp, softmax

import mmpgd
from mmpgd import scenarios
from mmpgd.detectors.message_passing.cavities import Sites

ROBUST = mmpgd.detector("amp-robust")
MEDIUM = mmpgd.Scenario(n_devices=80, n_active=10, n_antennas=32, pilot_length=14, n_scatterers=4)
TEN = mmpgd.Scenario(n_devices=10, n_active=2, n_antennas=8, pilot_length=4, n_scatterers=2, rician_db=3, snr_db=-2)


def learnt(problem):
    return {name: float(x) for name, x in (part.split("=") for part in ROBUST.detect(problem).status.split(", ")[1:])}


def misses(name, drawn):
    return sum((~d.active[mmpgd.detector(name).detect(d.problem).top(d.active.sum())]).sum() for d in drawn)


def test_its_probabilities_are_near_those_of_an_exhaustive_search():
    states, gaps = np.array(list(itertools.product([0.0, 1.0], repeat=10))), []
    for trial in range(15):
        problem = replace(TEN.draw(seed=1, trial=trial).problem, n_active=None, activity_rate=0.2)
        means, parts = dense.moments(problem)
        sigmas = np.tensordot(states, parts, 1) + problem.noise_variance * np.eye(32)
        residuals = problem.received.ravel("F") - states @ means
        costs = np.vecdot(residuals, np.linalg.solve(sigmas, residuals[..., None])[..., 0]).real
        exact = softmax(logit(0.2) * states.sum(1) - costs - np.linalg.slogdet(sigmas)[1]) @ states
        gaps.append(np.abs(expit(ROBUST.detect(problem).scores) - exact).max())
    assert np.median(gaps) < 0.05


def test_under_unknown_phases_its_pair_is_nearly_as_probable_as_an_exhaustive_searchs():
    phase_rotations = np.array(list(itertools.product(np.exp(2j * np.pi * np.arange(24) / 24), repeat=2)))
    pairs, chances = [list(pair) for pair in itertools.combinations(range(10), 2)], []
    for trial in range(30):
        problem = replace(TEN, phase_error_deg=180).draw(seed=1, trial=trial).problem
        (means, parts), evidence = dense.moments(problem), []
        for pair in pairs:
            sigma = parts[pair].sum(0) + problem.noise_variance * np.eye(32)
            residuals = problem.received.ravel("F") - phase_rotations @ means[pair]
            costs = np.vecdot(residuals, residuals @ np.linalg.inv(sigma).T).real
            evidence.append(logsumexp(-costs) - np.linalg.slogdet(sigma)[1])
        posterior = softmax(evidence)
        chances.append([posterior[pairs.index(sorted(ROBUST.detect(problem).top(2)))], posterior.max()])
    ours, best = np.mean(chances, axis=0)
    assert ours > 0.85 * best  # only the search is told that the phases are unknown


@pytest.mark.parametrize(
    ("fields", "name", "low", "high"),
    [
        ({"phase_error_deg": 180}, "phase_error_deg", 170, 180),
        ({"phase_error_deg": 50}, "phase_error_deg", 25, 100),
        ({"angle_error_deg": 3}, "angle_error_deg", 1.5, 5.5),
        ({"moved_fraction": 1}, "moved_share", 0.6, 1),
        ({"gain_error_db": 7}, "gain_error_db", 4, 11),
        ({"noise_error_db": 3}, "noise_error_db", 2.5, 3.5),
        ({"noise_error_db": -20}, "noise_error_db", -20.5, -19.5),
    ],
    ids=str,
)
def test_it_reports_the_error_that_there_is_and_no_other(fields, name, low, high):
    found = [learnt(mmpgd.Scenario(snr_db=5, **fields).draw(seed=1, trial=trial).problem) for trial in range(3)]
    medians = {key: np.median([one[key] for one in found]) for key in found[0]}
    assert low <= medians.pop(name) <= high
    assert list(medians.values()) == pytest.approx([0] * 4, abs=0.5)


@pytest.mark.parametrize(
    "fields",
    [
        {"phase_error_deg": 180},
        {"angle_error_deg": 5},
        {"moved_fraction": 1},
        {"moved_fraction": 1, "scatterers": "per-device", "near_fraction": 1},
        {"noise_error_db": 6},
    ],
    ids=str,
)
def test_with_wrong_statistics_it_misses_far_less_than_the_others(fields):
    drawn = [replace(MEDIUM, **fields).draw(seed=1, trial=trial) for trial in range(20)]
    assert 1.5 * misses("amp-robust", drawn) < min(misses(name, drawn) for name in ("amp-map", "cwo", "phase-ml"))


def test_weak_means_in_a_crowd_do_not_make_it_trust_unknown_phases():
    scenario = scenarios.build("partial-csi", csi_error=0.9)
    found = [learnt(scenario.draw(seed=1, trial=trial).problem)["phase_error_deg"] for trial in range(8)]
    assert np.median(found) > 90


def test_without_k_its_probabilities_are_calibrated():
    drawn = [replace(MEDIUM, phase_error_deg=180, snr_db=-3).draw(seed=1, trial=trial) for trial in range(50)]
    stated = expit(np.concatenate([ROBUST.detect(replace(d.problem, n_active=None)).scores for d in drawn]))
    los_variance, active = (stated > 0.1) & (stated < 0.9), np.concatenate([d.active for d in drawn])
    assert los_variance.sum() > 150
    assert active[los_variance].mean() == pytest.approx(stated[los_variance].mean(), abs=0.1)
    ignoring = mmpgd.detector("amp-robust", use_n_active=False).detect(drawn[0].problem)
    assert np.array_equal(expit(ignoring.scores), stated[:80])


@given(dense.problems)
def test_it_works_for_every_pool_whatever_the_units(problem):
    pool, found = problem.pool, ROBUST.detect(problem)
    scaled = mmpgd.Pool(
        pilots=pool.pilots * 2**3,
        mean=pool.mean / 2**23,
        isotropic=pool.isotropic / 2**46,
        factors=pool.factors / 2**23,
    )
    physical = replace(
        problem, pool=scaled, received=problem.received / 2**20, noise_variance=problem.noise_variance / 2**40
    )
    again = ROBUST.detect(physical)
    np.testing.assert_allclose(expit(again.scores), expit(found.scores), atol=1e-3)
    np.testing.assert_allclose(again.channels * 2**23, found.channels, atol=1e-2)


@pytest.mark.parametrize("kept", [[], ["mean"], ["isotropic"], ["factors"]], ids=str)
@pytest.mark.parametrize("known", [True, False])
def test_it_takes_pools_with_few_or_no_statistics(kept, known):
    fields = {"mean": {"rician_db": 30}, "factors": {"near_fraction": 1}}.get("".join(kept), {"near_fraction": 0})
    drawn = replace(MEDIUM, **{"n_active": 5, "snr_db": 20, "rician_db": -20} | fields).draw(seed=1)
    pool = mmpgd.Pool(pilots=drawn.problem.pool.pilots, **{name: getattr(drawn.problem.pool, name) for name in kept})
    found = ROBUST.detect(replace(drawn.problem, pool=pool, n_active=5 if known else None))
    assert set(found.decide()) == set(np.flatnonzero(drawn.active))


@pytest.mark.parametrize("snr_db", [-20, 40, 100])
@pytest.mark.parametrize(
    "fields",
    [
        {"phase_error_deg": 180, "angle_error_deg": 3, "moved_fraction": 0.5},
        {"near_fraction": 1, "rician_db": -np.inf},
        {"power_spread_db": 30},
        {"n_active": 80},
        {"n_active": 1},
    ],
    ids=str,
)
def test_it_stays_finite_and_is_right_far_above_the_noise(snr_db, fields):
    drawn = replace(MEDIUM, snr_db=snr_db, **fields).draw(seed=1)
    found = ROBUST.detect(drawn.problem)
    assert "fallback" not in found.status
    assert snr_db < (100 if "power_spread_db" in fields else 0) or drawn.active[found.top(drawn.active.sum())].all()


def test_it_says_when_it_falls_back(monkeypatch):
    drawn = replace(MEDIUM, phase_error_deg=180, snr_db=10).draw(seed=1)
    monkeypatch.setattr(Sites, "match", lambda self, *_: self.variance.fill(np.inf) or 0.0)
    found = ROBUST.detect(drawn.problem)
    assert found.status.startswith("fallback")
    assert drawn.active[found.top(10)].all()
