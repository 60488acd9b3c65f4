"""Delays, frequency offsets, data, taps and impulses, against their formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmpgd
from mmpgd import InputError, RayleighScenario, Scenario

SIZES = {"n_devices": 30, "n_active": 4, "n_antennas": 8, "pilot_length": 12}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from([Scenario, RayleighScenario]),
    delay=st.integers(0, 3),
    offset=st.sampled_from([0, 0.1, 0.3, 0.5, 1]),
    bits=st.integers(0, 2),
    trial=st.integers(0, 99),
)
def test_what_is_sent_is_near_the_named_signature_and_all_else_stays(kind, delay, offset, bits, trial):
    plain = kind(**SIZES).draw(seed=1, trial=trial)
    drawn = kind(**SIZES, max_delay=delay, max_frequency_offset=offset, data_bits=bits).draw(seed=1, trial=trial)
    pool, L = drawn.problem.pool, 12
    assert np.array_equal(drawn.active, plain.active) and np.array_equal(drawn.channels, plain.channels)
    assert drawn.problem.noise_variance == pytest.approx(plain.problem.noise_variance, rel=1e-12)
    assert np.array_equal(pool.pilots, np.pad(plain.problem.pool.pilots, ((0, delay), (0, 0))))
    if not (delay or offset or bits):
        assert pool.signatures is None and drawn.checksum == plain.checksum
        return
    sent = drawn.true_problem().pool.pilots
    noise = drawn.problem.received - sent @ drawn.channels
    assert noise[:L] == pytest.approx(plain.problem.received - plain.problem.pool.pilots @ plain.channels)
    named = pool.signatures[:, np.arange(30), drawn.signature]
    overlap = np.abs(np.vecdot(named.T, sent.T))
    assert overlap.min() > (np.sinc(1 / 8) if offset else 1 - 1e-12)
    assert len(np.unique(drawn.signature_labels)) == (delay + 1) * 2**bits
    assert np.linalg.norm(pool.signatures, axis=0) == pytest.approx(1)


def test_signatures_are_shifts_and_rotations_about_the_middle():
    pool = Scenario(**SIZES, max_delay=2, max_frequency_offset=0.5).draw().problem.pool
    assert pool.signatures.shape == (14, 30, 15) and pool.sends == "one"
    for delay in range(3):
        for index, offset in enumerate([-0.5, -0.25, 0, 0.25, 0.5]):
            rotation = np.exp(2j * np.pi * offset * (np.arange(14) - 6.5) / 12)
            expected = np.roll(pool.pilots, delay, axis=0) * rotation[:, None]
            assert pool.signatures[..., 5 * delay + index] == pytest.approx(expected)


def test_true_offsets_are_uniform_and_off_the_grid():
    drawn = RayleighScenario(n_devices=2000, pilot_length=10, max_frequency_offset=1, max_delay=0).draw()
    turned = drawn.true_problem().pool.pilots / drawn.problem.pool.pilots
    offsets = np.sort(np.angle(turned[1] / turned[0]) * 10 / (2 * np.pi))
    assert offsets == pytest.approx(np.linspace(-1, 1, 2000), abs=0.07)
    assert np.abs(4 * offsets - np.rint(4 * offsets)).mean() == pytest.approx(0.25, abs=0.02)


def test_taps_give_the_covariance_of_their_formula():
    scenario = RayleighScenario(n_devices=5, n_active=2, n_antennas=20000, pilot_length=6, n_taps=3)
    drawn = scenario.draw()
    pool, Y = drawn.problem.pool, drawn.problem.received
    expected = np.eye(6, dtype=complex)
    for n in np.flatnonzero(drawn.active):
        for tap in range(3):
            s = pool.pilots[:, n] * np.exp(-2j * np.pi * np.arange(6) * tap / 6) / np.sqrt(3)
            assert pool.signatures[:, n, tap] == pytest.approx(s)
            expected += 6 * np.outer(s, s.conj())
    assert pool.sends == "all" and drawn.channels is None
    assert pytest.approx(expected, abs=0.1) == Y @ Y.conj().T / 20000


@pytest.mark.parametrize("impulses", ["sample", "symbol"])
def test_impulses_scale_some_of_the_noise_and_nothing_else(impulses):
    scenario = Scenario(pilot_length=400)
    plain, hit = scenario.draw(), replace(scenario, impulse_rate=0.1, impulse_db=20, impulses=impulses).draw()
    signal = plain.problem.pool.pilots @ plain.channels
    scale = np.abs((hit.problem.received - signal) / (plain.problem.received - signal)).round(6)
    assert set(scale.ravel()) == {1, 10} and (scale == 10).mean() == pytest.approx(0.1, abs=0.04)
    assert (scale == scale[:, :1]).all() == (impulses == "symbol")
    assert hit.problem.noise_variance == plain.problem.noise_variance
    assert np.array_equal(hit.true_problem().received, plain.problem.received)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"n_taps": 2, "max_delay": 1}, "max_delay=1 and n_taps=2 do not combine"),
        ({"n_taps": 31}, "pilot_length is 30"),
        ({"max_frequency_offset": 16}, "at most half"),
        ({"max_delay": 1.5}, "whole number"),
        ({"max_delay": 10**7}, "GB of memory"),
        ({"data_bits": 40}, "GB of memory"),
        ({"data_bits": 10**15}, "GB of memory"),
        ({"data_bits": 1, "pilots": np.ones((30, 200))}, "several pilots"),
        ({"impulses": "burst"}, "unknown value of impulses"),
        ({"impulse_rate": 2}, "between 0 and 1"),
    ],
)
def test_fields_that_make_no_sense_are_refused_with_their_cause(fields, message):
    with pytest.raises(InputError, match=message):
        RayleighScenario(**fields)


def test_no_theory_is_drawn_where_its_model_does_not_hold():
    assert RayleighScenario(n_slots=3).snrs() is not None
    for fields in ({"n_taps": 2}, {"max_delay": 1}, {"impulse_rate": 0.1}, {"statistics": "none"}, {"deployment": 0}):
        assert RayleighScenario(**fields).snrs() is None


def test_fields_at_their_defaults_are_not_printed():
    assert "max_delay" not in repr(Scenario()) and repr(mmpgd.Scenario(max_delay=2)).endswith("max_delay=2)")
