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
    ranking = one_trial(active, idle)
    roc = ranking.roc()
    assert auc(ranking).value == pytest.approx(expected)
    assert np.trapezoid(1 - roc.p_md, roc.p_fa) == pytest.approx(expected)
    assert equal_error_rate(ranking).value == pytest.approx(np.interp(0, roc.p_fa - roc.p_md, roc.p_fa))


@given(scores, scores, st.floats(0, 1))
def test_best_threshold_is_the_best_of_all(active, idle, target):
    roc = one_trial(active, idle).roc()
    best = roc.best(target)
    assert roc.p_md[best] == min((active <= t).mean() for t in range(-1, 6) if (idle > t).mean() <= target)
    assert (idle > roc.threshold[best]).mean() == roc.p_fa[best] <= target


@pytest.mark.parametrize("floor", [-np.inf, 0.5, 2.5])
def test_standard_errors_are_the_spread_over_repeats(floor):
    """K varies, each trial has its own offset, and the scores below a floor are tied."""
    random, areas, rates = np.random.default_rng(3), [], []
    for _ in range(500):
        active, shift = random.random((60, 20)) < 0.2, random.normal(size=(60, 1))
        values = np.maximum(random.normal(size=active.shape) + active * 3 + shift, floor)
        ranking = Ranking.of(values.ravel(), active.ravel(), np.full(60, 20))
        areas.append(auc(ranking))
        rates.append(equal_error_rate(ranking))
    for value, _, _, error in (np.transpose(areas), np.transpose(rates)):
        assert error.mean() == pytest.approx(value.std(), rel=0.12)
    value, low, high, _ = np.transpose(rates)
    truth = stats.norm.sf(1.5 / np.sqrt(2)) if floor < 1.5 else value.mean()
    assert 0.92 < ((low <= truth) & (truth <= high)).mean() < 0.99
