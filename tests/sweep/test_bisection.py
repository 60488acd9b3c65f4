"""The search, on made-up trials whose true curve is known."""

import math

import numpy as np
import pytest

from mmpgd import Smallest
from mmpgd.metrics.intervals import rate
from mmpgd.sweep.bisection import Probe, Search

K, TRIALS = 10, 1000
LENGTH = Smallest("pilot_length", low=4, high=80, step=1, target=0.01)
SNR = Smallest("snr_db", low=-20.0, high=10.0, target=0.01)


def probe_of(curve, seed):
    """Misses come in bursts: a trial's own rate varies around the curve."""
    drawn = {}

    def probe(value, trials):
        if value not in drawn:
            p, random = min(max(curve(value), 1e-12), 0.99), np.random.default_rng([seed, round(1e4 * value) % 2**32])
            drawn[value] = random.binomial(K, random.beta(8 * p, 8 * (1 - p), TRIALS))
        return Probe(value, trials, rate(drawn[value][:trials], K))

    return probe


def search(goal, probe):
    probes = {}
    while wanted := (found := Search(goal, probes.values(), TRIALS)).next_probes():
        probes |= {value: probe(value, trials) for value, trials in wanted.items()}
    return found


def falling(crossing, decade):
    return lambda value: 0.01 * 10 ** ((crossing - value) / decade)


def crossing_of(goal, seed):
    """A crossing right at a whole number is the hardest, since that probe is on the target."""
    return 25 + seed % 20 + 0.5 * (seed % 3 == 0) if goal.step else -12 + 0.1 * seed


@pytest.mark.parametrize(("goal", "decade"), [(LENGTH, 4), (LENGTH, 30), (SNR, 4)])
def test_the_interval_covers_the_answer(goal, decade):
    covered = []
    for seed in range(100):
        crossing = crossing_of(goal, seed)
        smallest, low, high = search(goal, probe_of(falling(crossing, decade), seed)).answer()
        assert low <= smallest <= high
        covered.append(low <= (math.ceil(crossing) if goal.step else crossing) <= high)
    assert np.mean(covered) >= 0.93


@pytest.mark.parametrize(("goal", "decade"), [(LENGTH, 4), (LENGTH, 12), (SNR, 4)])
def test_it_takes_at_most_a_quarter_of_the_trials_of_a_grid_with_the_same_width(goal, decade):
    values = range(4, 81) if goal.step else np.arange(-20, 10.1, 0.25).tolist()
    shares, widths = [], []
    for seed in range(8):
        probe = probe_of(falling(crossing_of(goal, seed), decade), seed)
        found, grid = search(goal, probe), Search(goal, [probe(value, TRIALS) for value in values], TRIALS)
        shares.append(sum(one.trials for one in found.probes) / (len(values) * TRIALS))
        widths.append([one.high - one.low + (goal.step or 0) for one in (found.answer(), grid.answer())])
    own, full = np.mean(widths, axis=0)
    assert np.mean(shares) * max(own / full, 1) ** 2 <= 0.25  # a grid's width falls with the root of its trials


def test_ends_that_the_range_does_not_show_are_infinite():
    smallest, low, high = search(LENGTH, probe_of(falling(95, 10), 0)).answer()
    assert (math.isnan(smallest), low, high) == (True, 81, math.inf)
    assert search(LENGTH, probe_of(falling(-9, 10), 0)).answer() == (4, -math.inf, 4)


@pytest.mark.parametrize("at_the_end", [0.05, 0.9])
def test_a_metric_that_rises_again_gives_its_first_crossing_and_shows_the_rise(at_the_end):
    def curve(value):
        return falling(20.5, 4)(value) + at_the_end * 10 ** ((value - 80) / 8)

    found = [search(LENGTH, probe_of(curve, seed)) for seed in range(20)]
    assert sum(one.answer().low <= 21 <= one.answer().high <= 23 for one in found) >= 19
    assert sum(one.rise() is not None for one in found) >= 18
    assert not any(search(LENGTH, probe_of(falling(20.5, 4), seed)).rise() for seed in range(20))
