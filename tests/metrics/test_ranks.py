"""Ranks with ties."""

import numpy as np
from scipy import stats

from mmpgd.metrics.ranks import MissCounts, clearly_better


def counts(misses, trials=None):
    trial = np.arange(len(misses)) if trials is None else np.array(trials)
    return MissCounts(trial, np.array(misses, float), np.full(len(misses), 25.0), trial + 1)


def test_clearly_better_is_the_paired_t_test():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(100):
        shared = rng.integers(0, 15, rng.integers(5, 40))
        a, b = (shared + rng.binomial(8, p, len(shared)) for p in rng.uniform(0.2, 0.4, 2))
        test, better = stats.ttest_rel(a, b), clearly_better([counts(a), counts(b)])
        expected = (test.pvalue < 0.05 and test.statistic < 0, test.pvalue < 0.05 and test.statistic > 0)
        assert (better[0, 1], better[1, 0]) == expected
        verdicts.add(expected)
    assert len(verdicts) == 3


def test_only_common_trials_count():
    hard_later = [1, 2, 1, 0, 2, 1] + [20] * 30
    assert not clearly_better([counts(hard_later), counts(hard_later[:6])]).any()
    assert not clearly_better([counts([0] * 6), counts([25] * 6, range(6, 12))]).any()
    assert not clearly_better([counts([0]), counts([25] * 6)]).any()
