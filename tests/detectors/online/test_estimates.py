"""What is estimated from samples, against the values that the samples were drawn with."""

import numpy as np
import pytest
from dense import gaussian
from scipy.special import logit

from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.online.fitting import fit_profiles
from mmpgd.detectors.online.persistence import Persistence
from mmpgd.detectors.online.shared_directions import SharedDirections
from mmpgd.detectors.online.steering import ArrayTest, UniformArray
from mmpgd.detectors.online.threshold import FalseAlarmThreshold

M = 32


def plane_waves(random, count, rows=1):
    steps = random.uniform(-np.pi, np.pi, (count, 2))
    return np.exp(1j * steps @ np.indices((rows, M // rows)).reshape(2, -1))


def population_of(slots, channels):
    shared = SharedDirections(slots[0], channels, Profiles.empty(1, 0, M))
    for received in slots:
        shared.add_slot(received, 1, channels)
    return shared.population


@pytest.mark.parametrize(
    ("rows", "change", "name"), [(1, "", "line"), (4, "", "4x8"), (1, "order", None), (1, "phases", None)]
)
def test_an_array_is_used_only_if_the_samples_show_it(rows, change, name):
    random, test = np.random.default_rng(1), ArrayTest(M)
    samples = plane_waves(random, 300, rows) + gaussian(random, 300, M)
    if change:
        samples = samples[:, random.permutation(M)] if change == "order" else samples * np.exp(7j * random.random(M))
    for part in np.split(samples, 30):
        test.add(part)
    assert (test.array and test.array.name) == name


def test_shared_directions_are_found_with_their_power_and_not_in_white_channels():
    random = np.random.default_rng(2)
    U, power = np.linalg.qr(gaussian(random, M, 2)).Q, np.array([30, 10])
    white = gaussian(random, 60, 5, M)
    coloured = white + (gaussian(random, 60, 5, 2) * np.sqrt(power)) @ U.T
    pilots, noise = gaussian(random, 60, 10, 5) / np.sqrt(10), gaussian(random, 60, 10, M)
    found = population_of(pilots @ coloured + noise, 5)
    assert np.abs(np.vecdot(found.directions.T, U.T)).min() > 0.95
    np.testing.assert_allclose(found.spectrum, [31, 11, 1], rtol=0.25)
    for count in (1, 60):
        assert population_of((pilots @ white + noise)[:count], 5).directions.shape == (M, 0)


@pytest.mark.parametrize(("array", "count"), [(UniformArray(1, M), 8), (None, 60)], ids=["line", "unknown"])
def test_a_profile_has_the_line_of_sight_and_the_floor(array, count):
    random = np.random.default_rng(3)
    mean = plane_waves(random, 20)
    fading = np.sqrt(1.5) * gaussian(random, 20, count, M)  # a floor of 0.5, and noise
    samples = mean[:, None] * np.exp(7j * random.random((20, count, 1))) + fading
    population = population_of(gaussian(random, 1, 10, M), 1)
    fitted = fit_profiles(samples, np.ones((20, count)), np.ones((20, 1)), population, array)
    assert np.median(np.abs(np.vecdot(fitted.columns[:, -1], mean))) / M == pytest.approx(1, abs=0.1)
    assert fitted.floor.mean() == pytest.approx(0.5, abs=0.1)
    empty = fit_profiles(fading, np.ones((20, count)), np.ones((20, 1)), population, array)
    assert (np.abs(empty.columns) ** 2).sum() / (20 * M) < 0.05


@pytest.mark.parametrize("target", [0.03, 0.002])
def test_the_threshold_meets_its_target_under_a_changing_load(target):
    """The log-odds are exact: x is N(0, 1) for an inactive device, and N(3, 1) for an active one."""
    random, threshold, false_alarms = np.random.default_rng(4), FalseAlarmThreshold(target), []
    for slot in range(500):
        rate = 0.12 * (1 + 0.8 * np.sin(2 * np.pi * slot / 100))
        active = random.random(500) < rate
        log_odds = 3 * (random.standard_normal(500) + 3 * active) - 4.5 + logit(rate)
        false_alarms.append((log_odds > threshold.update(log_odds))[~active])
    assert np.concatenate(false_alarms[100:]).mean() == pytest.approx(target, rel=0.15)


@pytest.mark.parametrize("stay", [0.1, 0.55, 0.9])
def test_the_persistence_of_a_markov_chain_is_found(stay):
    """A chain that stays with the probability of the rate, 0.1, has no memory."""
    random, persistence = np.random.default_rng(5), Persistence(300)
    active = random.random(300) < 0.1
    for _ in range(30):
        active = random.random(300) < np.where(active, stay, 0.1 * (1 - stay) / 0.9)
        persistence.update(3 * (random.standard_normal(300) + 3 * active) - 4.5, 0.1)
    assert persistence.stay(0.1) == (None if stay == 0.1 else pytest.approx(stay, abs=0.07))
