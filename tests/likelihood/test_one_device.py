from unittest import mock

import dense
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mmpgd
from mmpgd.detectors.genie import Genie
from mmpgd.likelihood.coordinate_descent import CoordinateDescent
from mmpgd.likelihood.device_changes import DeviceChanges
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate
from mmpgd.likelihood.woodbury_descent import WoodburyDescent


def value(problem, amplitudes, device, target):
    moved = np.where(np.arange(len(amplitudes)) == device, target, amplitudes)
    return dense.likelihood(problem, moved, moved**2)[0]


@given(dense.problems, st.integers(0, 2**31))
def test_switching_or_scaling_a_device_gives_the_dense_difference(problem, seed):
    random, N = np.random.default_rng(seed), problem.pool.n_devices
    amplitudes, targets = random.choice([0, 1, 0.4, 2], N), random.choice([0, 1, 0.7, 3], N)
    found = DeviceChanges(rotate(Model.of(problem)), amplitudes).changes(np.arange(N), targets[None])[0]
    expected = [
        value(problem, amplitudes, n, targets[n]) - value(problem, amplitudes, n, amplitudes[n]) for n in range(N)
    ]
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("snr_db", [0, 40])
def test_the_genie_is_the_likelihood_ratio_given_the_truth(snr_db):
    drawn = mmpgd.Scenario(n_devices=12, n_active=3, n_antennas=6, pilot_length=5, n_scatterers=2, snr_db=snr_db).draw()
    expected = [
        value(drawn.problem, drawn.active, n, 0.0) - value(drawn.problem, drawn.active, n, 1.0) for n in range(12)
    ]
    assert Genie().score(drawn).scores == pytest.approx(expected, rel=1e-6)


@settings(max_examples=25)
@given(dense.problems)
def test_a_coordinate_step_is_the_least_along_its_line(problem):
    state, N = CoordinateDescent(rotate(Model.of(problem))), problem.pool.n_devices
    for device in [*range(N), 0]:
        state.minimise(device)
    line = [dense.likelihood(problem, np.append(x, state.gamma[1:]))[0] for x in np.linspace(0, 1, 41)]
    assert dense.likelihood(problem, state.gamma)[0] <= min(line) + 1e-9


@given(dense.problems, st.integers(0, 2**31), st.booleans())
def test_moving_devices_by_low_rank_updates_equals_starting_there(problem, seed, dense_form):
    random, model, N = np.random.default_rng(seed), rotate(Model.of(problem)), problem.pool.n_devices
    amplitudes = random.choice([0.0, 1.0], N)
    with (
        mock.patch("mmpgd.likelihood.block_inverse.is_dense_cheaper", return_value=dense_form),
        mock.patch("mmpgd.likelihood.block_inverse.BAND_ROWS", 3),
    ):
        state = DeviceChanges(model, amplitudes, will_move=True)
        for device in random.integers(N, size=5):
            amplitudes[device] = 0 if amplitudes[device] else 1.3
            state.move(device, amplitudes[device])
    switched = [np.where(np.arange(N) == n, 1.0 * (amplitudes == 0), amplitudes) for n in range(N)]
    here, *values = (dense.likelihood(problem, u, u**2)[0] for u in [amplitudes, *switched])
    expected = np.where(amplitudes > 0, 1, -1) * (np.array(values) - here)
    assert state.log_likelihood_ratios() == pytest.approx(expected, rel=1e-7, abs=1e-7)


@given(dense.problems)
def test_woodburys_form_takes_the_same_coordinate_steps(problem):
    model = rotate(Model.of(problem))
    assume(len(model.structured))
    plain, columns = CoordinateDescent(model), WoodburyDescent(model)
    for _ in range(3):
        plain.sweep()
        columns.sweep()
        np.testing.assert_allclose(columns.gamma, plain.gamma, atol=1e-8)
