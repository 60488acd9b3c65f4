import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mmpgd.metrics.pooled import auc, equal_error_rate
from mmpgd.metrics.ranking import Ranking

scores = st.lists(st.integers(0, 5), min_size=1, max_size=30).map(lambda values: np.array(values, dtype=float))


def one_trial(active, idle):
    both = np.concatenate([active, idle])
    return Ranking.of(both, np.arange(len(both)) < len(active), np.array([len(both)]))


@given(scores, scores)
def test_auc_and_the_equal_error_rate_are_those_of_the_roc(active, idle):
    expected = stats.mannwhitneyu(active, idle).statistic / (active.size * idle.size)
    ranking, (p_fa, p_md) = one_trial(active, idle), np.transpose([rates(active, idle, t) for t in range(5, -2, -1)])
    assert auc(ranking).estimate.value == pytest.approx(expected)
    assert np.trapezoid(1 - p_md, p_fa) == pytest.approx(expected)
    assert equal_error_rate(ranking).estimate.value == pytest.approx(np.interp(0, p_fa - p_md, p_fa))


def rates(active, idle, threshold):
    return (idle > threshold).mean(), (active <= threshold).mean()


@given(scores, scores, st.floats(0, 1) | st.sampled_from([0.1, 0.3, 0.7, 1]))
def test_best_threshold_is_the_highest_of_the_best(active, idle, target):
    allowed = [t for t in [-np.inf, *np.union1d(active, idle)] if rates(active, idle, t)[0] <= target]
    best = min(allowed, key=lambda t: (rates(active, idle, t)[1], -t))
    assert one_trial(active, idle).best(target) == (best, *rates(active, idle, best))


@pytest.mark.parametrize("floor", [-np.inf, 0.5, 2.5])
def test_standard_errors_are_the_spread_over_repeats(floor):
    """K varies, each trial has its own offset, and the scores below a floor are tied."""
    random, areas, rates = np.random.default_rng(3), [], []
    for _ in range(500):
        active, shift = random.random((60, 20)) < 0.2, random.normal(size=(60, 1))
        values = np.maximum(random.normal(size=active.shape) + active * 3 + shift, floor)
        ranking = Ranking.of(values.ravel(), active.ravel(), np.full(60, 20))
        areas.append(auc(ranking).estimate)
        rates.append(equal_error_rate(ranking).estimate)
    for value, _, _, error in (np.transpose(areas), np.transpose(rates)):
        assert error.mean() == pytest.approx(value.std(), rel=0.12)
    value, low, high, _ = np.transpose(rates)
    truth = stats.norm.sf(1.5 / np.sqrt(2)) if floor < 1.5 else value.mean()
    assert 0.92 < ((low <= truth) & (truth <= high)).mean() < 0.99
