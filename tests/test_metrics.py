import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mmpgd import metrics

scores = st.lists(st.integers(0, 5), min_size=1, max_size=30).map(lambda values: np.array([values], dtype=float))


@given(scores, scores)
def test_auc_is_mann_whitneys_statistic_and_the_area_under_the_roc(active, idle):
    expected = stats.mannwhitneyu(active[0], idle[0]).statistic / (active.size * idle.size)
    roc = metrics.Roc.from_scores(active, idle)
    assert metrics.auc(active, idle).value == pytest.approx(expected)
    assert np.trapezoid(1 - roc.p_md, roc.p_fa) == pytest.approx(expected)


@given(scores, scores, st.floats(0, 1))
def test_best_threshold_is_the_best_of_all(active, idle, target):
    roc = metrics.Roc.from_scores(active, idle)
    best = roc.best(target)
    assert roc.p_md[best] == min((active <= t).mean() for t in range(-1, 6) if (idle > t).mean() <= target)
    assert (idle > roc.threshold[best]).mean() == roc.p_fa[best] <= target


@pytest.mark.parametrize(("rate", "burstiness"), [(0.002, 1e-3), (0.05, 1e-3), (0.05, 0.1), (0.4, 0.5)])
def test_the_interval_covers_even_when_misses_come_in_bursts(rate, burstiness):
    random = np.random.default_rng(1)
    misses = random.binomial(25, random.beta(rate / burstiness, (1 - rate) / burstiness, (4000, 200)))
    low, high = metrics.miss_rate_interval(np.full(4000, 200), misses.sum(1), (misses**2).sum(1), 25)
    assert 0.935 < ((low <= rate) & (rate <= high)).mean() < 0.99


def test_edge_cases_have_intervals():
    none = metrics.miss_rate(np.zeros(1000), 25)
    assert none.low == 0
    assert none.high == pytest.approx(stats.binomtest(0, 25000).proportion_ci().high, rel=0.01)
    assert metrics.miss_rate([25, 25], 25).high == 1
    assert metrics.miss_rate([0], 25).high > 0.9


def test_paired_difference_is_students():
    a, b = np.random.default_rng(2).integers(0, 5, (2, 40))
    found, expected = metrics.paired_difference(a, b, 10), stats.ttest_rel(a / 10, b / 10).confidence_interval()
    assert (found.low, found.high) == pytest.approx((expected.low, expected.high))
    assert metrics.paired_difference(a, a, 10).high > 0


def test_aucs_standard_error_is_its_spread_over_repeats():
    random, found = np.random.default_rng(3), []
    for _ in range(400):
        shift = random.normal(size=(60, 1))
        found.append(metrics.auc(random.normal(size=(60, 4)) + 1 + 2 * shift, random.normal(size=(60, 9)) + shift))
    assert np.mean([f.standard_error for f in found]) == pytest.approx(np.std([f.value for f in found]), rel=0.12)
