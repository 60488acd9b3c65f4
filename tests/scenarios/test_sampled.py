import dense
import numpy as np
import pytest

import mmpgd

FIELDS = {"n_active": 3, "pilot_length": 4, "rank": 2}


def clean():
    return dense.gaussian(np.random.default_rng(0), 8, 10, 5)


@pytest.mark.parametrize("split", ["random", "First"])
def test_zero_devices_and_samples_give_the_result_of_the_file_without_them(split):
    padded = np.insert(np.insert(clean(), [0, 4, 4, 10], 0, axis=1), [2, 8], 0, axis=0)
    padded[0] = np.roll(padded[0], 1, axis=0)
    ours, theirs = (mmpgd.SampledScenario(channels=one, split=split, **FIELDS) for one in (padded, clean()))
    assert (ours.n_devices, ours.training_samples) == (8, 5)
    for trial in range(3):
        assert np.array_equal(ours.draw(trial=trial).problem.received, theirs.draw(trial=trial).problem.received)
        assert np.array_equal(ours.draw(trial=trial).problem.pool.mean, theirs.draw(trial=trial).problem.pool.mean)


@pytest.mark.parametrize("split", ["random", "first"])
def test_a_partly_blocked_device_stays_while_it_has_enough_samples(split):
    channels = np.tile(np.eye(10), (6, 1, 1))  # sample t lies on antenna t
    channels[1, ::3] = channels[4, :5] = 0
    scenario = mmpgd.SampledScenario(channels=channels, n_active=5, snr_db=100, split=split)
    for trial in range(10):
        problem = scenario.draw(trial=trial).problem
        sent = np.abs(np.linalg.pinv(problem.pool.pilots) @ problem.received) > 0.1
        assert (problem.pool.mean != 0).sum(1).tolist() == [5] * 5
        assert sent.sum(1).tolist() == [1] * 5
        assert not problem.pool.mean[sent].any()


def test_the_notice_comes_once_for_a_sweep_and_names_the_devices(caplog):
    channels = clean()
    channels[[2, 5]] = channels[0, 0] = 0
    mmpgd.Sweep(name="s", axis={"snr_db": [0, 5]}, fixed={"channels": channels, **FIELDS})
    (notice,) = caplog.messages
    assert "21 all-zero samples" in notice
    assert "2 of 8 devices" in notice
    assert "2, 5 (0-based)" in notice
    with pytest.raises(mmpgd.InputError, match=r"at most 6: the devices with more than 5 samples that are not"):
        mmpgd.SampledScenario(channels=channels, n_devices=8, **FIELDS)
    with pytest.raises(mmpgd.InputError, match="no device"):
        mmpgd.SampledScenario(channels=0 * channels)
