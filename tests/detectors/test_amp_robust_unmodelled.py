"""amp-robust where the problem is not as it is told, against the true activity and against CWO on the same trials."""

from dataclasses import replace

import numpy as np
import pytest
from dense import gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import mmpgd

ROBUST, CWO = mmpgd.detector("amp-robust"), mmpgd.detector("cwo")
N, K, M, L = 60, 8, 24, 16
SIZES = {"n_devices": N, "n_active": K, "n_antennas": M, "pilot_length": L}
CELL = mmpgd.Scenario(**SIZES, rician_db=5, snr_db=3, scatterers="per-device")


def decibels(random, low, high, size=None):
    return 10 ** (random.uniform(low, high, size) / 20)


# Each effect changes the channels (N, M), the pilots as they arrive (L, N), or the received signal (L, M).
CHANNELS = {
    "one strong device": lambda X, random: (
        X * np.where(np.arange(N) == np.abs(X[:, 0]).argmax(), decibels(random, 20, 60), 1)[:, None]
    ),
    "spread powers": lambda X, random: X * decibels(random, 0, 50, (N, 1)),
    "some have moved": lambda X, random: X * np.exp(2j * np.outer(random.random(N) < 0.4, np.arange(M))),
    "calibration": lambda X, random: X * np.exp(7j * random.random(M)) * decibels(random, -2, 2, M),
    "visibility": lambda X, random: X * 2**0.5 * (np.arange(M) // (M // 2) == random.integers(0, 2, (N, 1))),
}
PILOTS = {"doppler": lambda S, random: S * np.exp(1j * np.outer(np.arange(L) / L, random.uniform(-0.6, 0.6, N)))}
RECEIVED = {
    "interferer": lambda Y, random: Y + decibels(random, 10, 50) * gaussian(random, L, 1) @ gaussian(random, 1, M),
    "tone": lambda Y, random: Y + decibels(random, 10, 40) * np.exp(7j * random.random() * np.arange(L))[:, None],
    "noisy antennas": lambda Y, random: Y + (np.arange(M) % 8 == 0) * decibels(random, 10, 20) * gaussian(random, L, M),
    "dead antennas": lambda Y, random: Y * (np.arange(M) % 4 > 0),
    "impulses": lambda Y, random: Y + (random.random((L, M)) < 0.01) * 30 * gaussian(random, L, M),
}
TOLD = {
    "no statistics": lambda problem, random: replace(problem, pool=mmpgd.Pool(pilots=problem.pool.pilots)),
    "no K": lambda problem, random: replace(problem, n_active=None),
    "wrong noise": lambda problem, random: replace(
        problem, noise_variance=problem.noise_variance * decibels(random, -30, 6)
    ),
}


def trials(effects, count, seed=1, cell=CELL):
    """Yield problems with these effects, and who is active."""
    for trial in range(count):
        drawn, random = cell.draw(seed=seed, trial=trial), np.random.default_rng([seed, trial])

        def changed(value, changes, random=random):
            for name in sorted(set(effects) & set(changes)):
                value = changes[name](value, random)
            return value

        problem, S = drawn.problem, drawn.problem.pool.pilots
        noise = problem.received - S @ drawn.channels
        received = changed(changed(S, PILOTS) @ changed(drawn.channels, CHANNELS) + noise, RECEIVED)
        yield changed(replace(problem, received=received), TOLD), drawn.active


def missed(found, active):
    return int(active.sum() - active[found.top(int(active.sum()))].sum())


def status(found):
    return {name: float(value) for name, value in (part.split("=") for part in found.status.split(", ")[1:])}


@settings(max_examples=20)
@given(st.sets(st.sampled_from([*CHANNELS, *PILOTS, *RECEIVED, *TOLD]), min_size=1, max_size=4), st.integers(1, 999))
def test_it_is_never_clearly_worse_than_cwo(effects, seed):
    """Clearly worse is more than three standard errors of a Poisson count, and one miss."""
    own, cwo = np.sum(
        [[missed(one.detect(p), a) for one in (ROBUST, CWO)] for p, a in trials(effects, 4, seed)], axis=0
    )
    assert own <= cwo + 3 * np.sqrt(cwo + 1) + 1


@pytest.mark.parametrize(
    ("effects", "key", "value"),
    [
        (["interferer"], "interferers", 1),
        (["tone", "no statistics"], "interferers", 1),
        (["noisy antennas"], "noisy_antennas", 3),
        (["calibration"], "wrong_share", pytest.approx(1, abs=0.06)),
    ],
    ids=str,
)
def test_the_status_names_what_it_has_found(effects, key, value):
    found = [(ROBUST.detect(problem), active) for problem, active in trials(effects, 5)]
    assert np.median([status(one).get(key, 0) for one, _ in found]) == value
    assert sum(missed(*one) for one in found) <= 1


def test_it_names_nothing_where_nothing_is_wrong():
    usual = {"phase_error_deg", "angle_error_deg", "moved_share", "gain_error_db", "noise_error_db"}
    assert all(set(status(ROBUST.detect(problem))) == usual for problem, _ in trials([], 10))


@pytest.mark.parametrize("effect", ["one strong device", "spread powers"])
def test_without_gains_any_spread_of_powers_works(effect):
    assert sum(missed(ROBUST.detect(p), active) for p, active in trials([effect, "no statistics", "no K"], 8)) <= 1


def test_it_is_not_sure_of_inactive_devices_that_fit_what_its_model_lacks():
    cell = replace(CELL, snr_db=25)
    sure = [active[expit(ROBUST.detect(p).scores) > 0.99] for p, active in trials(["doppler", "no K"], 15, cell=cell)]
    assert np.concatenate(sure).mean() >= 0.98 and len(np.concatenate(sure)) > 0.9 * 15 * K


def test_the_channel_estimate_follows_the_noise_far_down():
    drawn = replace(CELL, snr_db=50).draw(seed=1)
    own, exact = (
        np.linalg.norm(one.detect(drawn.problem).channels - drawn.channels)
        for one in (ROBUST, mmpgd.detector("amp-map"))
    )
    assert own < 1.12 * exact


def test_offsets_far_above_the_noise_are_no_interferers():
    cell = mmpgd.RayleighScenario(**SIZES, max_frequency_offset=0.5, snr_db=40)
    for drawn in (cell.draw(seed=1, trial=trial) for trial in range(8)):
        found = ROBUST.detect(drawn.problem)
        assert missed(found, drawn.active) == 0 and "interferers" not in found.status


def test_with_few_antennas_and_nearly_as_many_devices_as_symbols_it_is_as_good_as_amp():
    sizes = {"n_devices": 600, "n_active": 60, "n_antennas": 2, "pilot_length": 85}
    cell = mmpgd.RayleighScenario(**sizes, pilots="iid-gaussian", path_loss_exponent=3.67, snr_db=16)
    drawn = [cell.draw(seed=1, trial=trial) for trial in range(3)]
    amp = mmpgd.detector("mmv-amp", iterations=60)
    own, other = (sum(missed(one.detect(each.problem), each.active) for each in drawn) for one in (ROBUST, amp))
    assert own <= other + 2


def test_subcarriers_together_beat_their_added_scores():
    cell = mmpgd.RayleighScenario(n_devices=60, n_active=12, n_antennas=2, pilot_length=10, n_subcarriers=4, snr_db=15)
    drawn = [cell.draw(seed=1, trial=trial) for trial in range(10)]
    own, added = (
        sum(missed(one.detect(each.problem), each.active) for each in drawn)
        for one in (ROBUST, mmpgd.detector("amp-map"))
    )
    assert own < added / 2
