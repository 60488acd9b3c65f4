"""Every metric's 95% interval must hold a known answer in 93% of runs, with and without early stopping."""

import numpy as np
import pytest
from scipy import stats

from mmpgd import Until
from mmpgd.metrics import METRICS
from mmpgd.metrics.base import Trials
from mmpgd.metrics.intervals import moments, rate_interval
from mmpgd.metrics.pooled import auc
from mmpgd.metrics.ranking import Ranking

N, K = 20, 4
CALM, ROUGH, ROUGH_SHARE, THRESHOLD, WRONG = 4.5, 1.0, 0.04, 2.25, 0.02
"""Scores are normal. An active device's mean is CALM, or ROUGH throughout one trial of 25: a burst."""


def rates_at(threshold):
    missed = (1 - ROUGH_SHARE) * stats.norm.cdf(threshold - CALM) + ROUGH_SHARE * stats.norm.cdf(threshold - ROUGH)
    return missed, stats.norm.sf(threshold)


def known_answers():
    x, step = np.linspace(-8, 13, 4001, retstep=True)
    p_md = p_exact = area = 0
    for mean, share in (CALM, 1 - ROUGH_SHARE), (ROUGH, ROUGH_SHARE):
        density, on_above, off_above = stats.norm.pdf(x - mean), stats.norm.sf(x - mean), stats.norm.sf(x)
        outranked = sum(
            stats.binom.pmf(j, K - 1, on_above) * stats.binom.sf(K - 1 - j, N - K, off_above) for j in range(K)
        )
        p_md += share * step * density @ outranked
        p_exact += share * step * K * density @ (on_above ** (K - 1) * (1 - off_above) ** (N - K))
        area += share * stats.norm.cdf(mean / np.sqrt(2))
    (missed, false), curve = rates_at(THRESHOLD), rates_at(x)
    return {
        "p_md": p_md,
        "p_fa": p_md * K / (N - K),
        "auc": area,
        "p_exact": p_exact,
        "threshold_p_md": missed,
        "threshold_p_fa": false,
        "p_error": (K * missed + (N - K) * false) / N,
        "p_equal": np.interp(0, curve[0] - curve[1], curve[0]),
        "nmse_db": 10 * np.log10(p_md + 0.05 * (1 - p_md)),
        "p_signature": 1 - (1 - p_md) * (1 - WRONG),
        "threshold_p_signature": 1 - (1 - missed) * (1 - WRONG),
        "p_message": 2 * p_md,
        "threshold_p_message": missed + false,
    }


def run(random, count, until):
    scores = random.normal(size=(count, N))
    scores[:, :K] += np.where(random.random((count, 1)) < ROUGH_SHARE, ROUGH, CALM)
    best = scores[:, :K] >= np.sort(scores)[:, [-K]]
    if until:
        count = until.first_stop([(~best).sum(1)], K) or count
    scores, best, above = scores[:count], best[:count], scores[:count] > THRESHOLD
    right, energies, each = random.random((count, K)) > WRONG, random.gamma(8, size=(count, K)), np.ones(count)
    return Trials(
        failed=each == 0,
        active=K * each,
        inactive=(N - K) * each,
        misses=(~best).sum(1),
        slots=each,
        exact_slots=best.all(1),
        signature_misses=(~(best & right)).sum(1),
        threshold_signature_misses=(~(above[:, :K] & right)).sum(1),
        threshold_misses=(~above[:, :K]).sum(1),
        threshold_false_alarms=above[:, K:].sum(1),
        error_energy=(energies * np.where(best, 0.05, 1)).sum(1),
        channel_energy=energies.sum(1),
        message_p_md=(~best).mean(1),
        message_p_fa=(~best).mean(1),
        threshold_message_p_md=(~above[:, :K]).mean(1),
        threshold_message_p_fa=above[:, K:].mean(1),
        ranking=Ranking.of(scores.ravel(), np.tile(np.arange(N) < K, count), np.full(count, N)),
        stops_on_width=bool(until and until.width),
    )


@pytest.mark.parametrize(
    ("count", "until", "repeats"),
    [(25, None, 300), (250, None, 1000), (200, Until(width=0.1), 300), (400, Until(misses=15), 400)],
    ids=["few trials", "many trials", "until a width", "until so many misses"],
)
def test_every_metrics_interval_holds_the_known_answer(count, until, repeats):
    random, answers = np.random.default_rng(0), known_answers()
    runs = [run(random, count, until) for _ in range(repeats)]
    assert until is None or np.median([len(one.misses) for one in runs]) < count / 2
    covered, too_wide = {}, []
    for name, metric in METRICS.items():
        value, low, high, _ = np.transpose([metric.estimate(one) for one in runs])
        covered[name] = ((low <= answers[name]) & (answers[name] <= high)).mean()
        too_wide += [name] * bool(count == 250 and np.mean(high - low) > 1.4 * 3.92 * value.std())
    if count == 25:  # the NMSE has no largest error, so 25 trials without a burst say nothing of one
        assert covered.pop("nmse_db") > 1 - (1 - ROUGH_SHARE) ** count
    assert {name: share for name, share in covered.items() if share < 0.93} == {}
    assert not too_wide


@pytest.mark.parametrize(("singly", "share", "burst"), [(0, 0.04, 6), (0.002, 0.04, 6), (0, 0.01, 25), (0.02, 0, 0)])
@pytest.mark.parametrize("width", [0.1, 0.02])
def test_stopping_on_the_width_allows_for_bursts_that_it_has_not_met(singly, share, burst, width):
    random, shape = np.random.default_rng(0), (1000, 800)
    misses = np.where(random.random(shape) < share, burst, random.binomial(25, singly, shape))
    looks = np.unique(np.geomspace(20, 800, 25).astype(int))
    sums = moments(misses, 25).cumsum(-1)[..., looks - 1]
    stops = (Until(width=width).met_by(looks, sums) | (looks == looks[-1])).argmax(1)
    low, high = rate_interval(sums[:, range(1000), stops], stops_on_width=True)
    truth = share * burst / 25 + (1 - share) * singly
    assert ((low <= truth) & (truth <= high)).mean() >= 0.93
    assert burst or looks[stops].mean() < 4 / width  # single misses need no more trials than none do


@pytest.mark.parametrize(("mean", "faded", "count"), [(3, 0, 20), (4.5, 0, 20), (5, 0, 200), (4, 0.002, 200)])
def test_the_interval_of_an_auc_near_one_holds_the_known_answer(mean, faded, count):
    random, active = np.random.default_rng(0), np.tile(np.arange(N) < K, count)
    draws = (
        random.normal(size=active.size) + mean * active * (random.random(active.size) >= faded) for _ in range(300)
    )
    _, low, high, _ = np.transpose([auc(Ranking.of(scores, active, np.full(count, N))).estimate for scores in draws])
    truth = (1 - faded) * stats.norm.cdf(mean / np.sqrt(2)) + faded / 2
    assert ((low <= truth) & (truth <= high)).mean() >= 0.93


@pytest.mark.parametrize(("count", "independent"), [(5, 5), (1000, 1000 * K)])
def test_an_auc_of_one_has_the_bound_of_no_error_in_so_many_trials_or_devices(count, independent):
    active = np.tile(np.arange(N) < K, count)
    found = auc(Ranking.of(active * 1.0, active, np.full(count, N))).estimate
    assert (found.value, found.high) == (1, 1)
    assert 1 - found.low == pytest.approx(1 - 0.025 ** (1 / independent), rel=0.01)
