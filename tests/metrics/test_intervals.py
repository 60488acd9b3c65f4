import numpy as np
import pytest
from scipy import stats

from mmpgd.metrics.intervals import moments, paired_difference, rate, rate_interval


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("share", "burstiness"), [(0.002, 1e-3), (0.05, 1e-3), (0.05, 0.1), (0.4, 0.5)])
def test_the_interval_covers_even_when_misses_come_in_bursts(share, burstiness, varying):
    random, shape = np.random.default_rng(1), (4000, 200)
    active = random.poisson(25, shape) * random.integers(0, 3, shape) if varying else 25
    misses = random.binomial(active, random.beta(share / burstiness, (1 - share) / burstiness, shape))
    low, high = rate_interval(moments(misses, active).sum(-1))
    assert 0.935 < ((low <= share) & (share <= high)).mean() < 0.99


def test_a_rate_is_a_ratio_of_sums_and_not_a_mean_of_ratios():
    assert rate([1, 0, 0], [1, 9, 0]).value == 0.1
    assert rate([1, 0, 0], [1, 9, 0]) == rate([1, 0], [1, 9])


def test_edge_cases_have_intervals():
    none = rate(np.zeros(1000), 25)
    assert none.low == 0
    assert none.high == pytest.approx(stats.binomtest(0, 25000).proportion_ci().high, rel=0.01)
    assert rate([25, 25], 25).high == 1
    assert rate([0], 25).high > 0.9
    assert np.isnan([rate([0, 0], [0, 0]), rate([1, np.nan], 5)]).all()


def test_one_decision_a_trial_gives_clopper_and_pearsons_interval():
    assert rate(np.arange(40) < 7, 1)[1:3] == pytest.approx(tuple(stats.binomtest(7, 40).proportion_ci()))


def test_paired_difference_is_students():
    a, b = np.random.default_rng(2).integers(0, 5, (2, 40))
    found, expected = paired_difference(a, b, 10), stats.ttest_rel(a / 10, b / 10).confidence_interval()
    assert (found.low, found.high) == pytest.approx((expected.low, expected.high))
    assert paired_difference(a, a, 10).high > 0
    assert paired_difference(a + 1, a, 7).high > 1 / 7 + 0.01
