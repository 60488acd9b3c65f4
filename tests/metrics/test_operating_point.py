"""P_MD at a fixed P_FA, against normal scores whose answer is known."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mmpgd import Until
from mmpgd.metrics.intervals import difference_of
from mmpgd.metrics.operating_point import is_shown, p_md_at, trials_needed
from mmpgd.metrics.ranking import Block, Ranking, Side

N, K = 40, 5


@dataclass
class Scores:
    """A share ``common`` of their variance is common to a trial, and a device keeps 90% of its own in each slot."""

    p_fa: float = 0.01
    trials: int = 60
    mean: float = 3
    common: float = 0
    slots: int = 1
    step: float = 0

    def truth(self):
        threshold = stats.norm.isf(self.p_fa)
        return stats.norm.cdf((np.ceil(threshold / self.step) * self.step if self.step else threshold) - self.mean)

    def noise(self, random):
        own = 0.9**0.5 * random.normal(size=(self.trials, 1, N))
        own = own + 0.1**0.5 * random.normal(size=(self.trials, self.slots, N))
        return (1 - self.common) ** 0.5 * own + self.common**0.5 * random.normal(size=(self.trials, 1, 1))

    def estimate(self, noise, **options):
        active = np.broadcast_to(np.arange(N) < K, noise.shape)
        scores = noise + self.mean * active
        scores = np.ceil(scores / self.step) if self.step else scores
        ranking = Ranking.of(scores.ravel(), active.ravel(), np.full(len(noise), N * self.slots))
        return p_md_at(ranking, p_fa=self.p_fa, **options)


CASES = {
    "ten false alarms": Scores(trials=29),
    "many false alarms": Scores(p_fa=0.1, mean=2),
    "hardly a miss": Scores(mean=5.5),
    "correlated": Scores(common=0.5),
    "nearly equal within a trial": Scores(common=0.9),
    "many slots": Scores(trials=10, slots=15),
    "tied": Scores(step=0.5, p_fa=0.04),
    "tied, just above a jump": Scores(step=0.5, p_fa=0.023),  # the tail above 2 is 0.02275
    "tied, just below a jump": Scores(step=0.5, p_fa=0.0225),
}


@pytest.mark.parametrize("case", CASES)
def test_the_interval_holds_the_known_answer(case):
    scores, random = CASES[case], np.random.default_rng(0)
    value, low, high, error = np.transpose([scores.estimate(scores.noise(random)).estimate for _ in range(300)])
    assert ((low <= scores.truth()) & (scores.truth() <= high)).mean() >= 0.93
    assert ((low <= value) & (value <= high)).all()
    if case in ("ten false alarms", "many false alarms", "many slots", "tied"):
        assert np.median(high - low) < 1.6 * 3.92 * value.std()
        assert error.mean() == pytest.approx(value.std(), rel=0.25)


def test_the_interval_holds_the_known_answer_when_trials_stop_on_its_width():
    scores, until, random, held, stops = (
        Scores(trials=300, common=0.3),
        Until(width=0.3),
        np.random.default_rng(0),
        [],
        [],
    )
    for _ in range(200):
        noise, count = scores.noise(random), until.next_look(0)
        while not until.met_at(found := scores.estimate(noise[:count], stops_on_width=True).estimate, K * count):
            if count >= scores.trials:
                break
            count = until.next_look(count)
        held.append(found.low <= scores.truth() <= found.high)
        stops.append(count)
    assert np.mean(held) >= 0.93
    assert np.median(stops) < scores.trials


@pytest.mark.parametrize("step", [0, 0.5])
def test_the_interval_of_a_difference_holds_the_known_answer_and_gains_from_the_pairing(step):
    first, second = (Scores(p_fa=0.023, mean=mean, step=step, common=0.2) for mean in (3, 2.5))
    random, found, alone = np.random.default_rng(0), [], []
    for _ in range(200):
        noise = first.noise(random)
        a, b = first.estimate(noise), second.estimate(0.98 * noise + (1 - 0.98**2) ** 0.5 * first.noise(random))
        found.append(difference_of(a, b))
        alone.append(np.hypot(a.estimate.high - a.estimate.low, b.estimate.high - b.estimate.low))
    (_, low, high, _), truth = np.transpose(found), first.truth() - second.truth()
    assert ((low <= truth) & (truth <= high)).mean() >= 0.93
    assert np.mean(high - low) < 0.7 * np.mean(alone)


@given(st.floats(1e-9, 0.99), st.integers(1, 1000), st.integers(1, 5000))
def test_the_trials_that_are_said_to_be_needed_are_enough_and_hardly_more(p_fa, trials, inactive):
    needed = trials_needed(p_fa, trials, trials * inactive)
    assert is_shown(p_fa, needed * inactive)
    assert not is_shown(p_fa, (0.9 * needed - 1) * inactive)


@given(st.lists(st.sampled_from([-np.inf, 0, 1, 2, np.inf]) | st.floats(-9, 9), min_size=64, max_size=64))
def test_the_highest_scores_are_found_block_by_block(values):
    blocks = [Block(np.array([trial]), part) for trial, part in enumerate(np.reshape(values, (4, 16)))]
    assert Side(lambda: blocks, np.full(4, 16)).highest(4).tolist() == sorted(values)[:-5:-1]
