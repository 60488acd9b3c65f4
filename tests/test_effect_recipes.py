"""The recipes of docs/your-effects.md give the effects that they name. test_docs.py runs the page's own sweep."""

import re
from dataclasses import dataclass, fields

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import norm
from support import ROOT, raw, store

import mmpgd

*RECIPES, _ = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs" / "your-effects.md").read_text(), re.M | re.S)
PAGE = {"__name__": "__main__"}
exec("\n".join(RECIPES), PAGE)
SIZES = {"n_devices": 16, "n_active": 4, "n_antennas": 12, "pilot_length": 8}
AXES = {
    "Interferer": {"interference_db": [0, 30]},
    "Doppler": {"doppler": [0, 1]},
    "PlanarArray": {"n_rows": [1, 3]},
    "VisibilityRegions": {"visible_fraction": [0.25, 1]},
    "CoarseConverters": {"bits": [1, 4]},
}


def slots(name, trial=0, **values):
    """Pair each slot of a recipe with the built-in one."""
    mine, shared = PAGE[name](**SIZES | values), {item.name for item in fields(mmpgd.RayleighScenario)}
    plain = mmpgd.RayleighScenario(**SIZES | {key: values[key] for key in values.keys() & shared})
    return list(zip(mine.slots(trial=trial), plain.slots(trial=trial), strict=True))


def noise(drawn):
    return drawn.problem.received - drawn.problem.pool.pilots @ drawn.channels


@pytest.mark.parametrize("name", AXES)
def test_it_is_swept_along_its_own_field_over_many_slots(name):
    cell = PAGE[name](**SIZES, warmup_slots=2, n_slots=2, statistics="none", move_rate=0.1)
    store(mmpgd.Sweep(name="s", scenario=cell, axis=AXES[name], detectors=["amp-online"], trials=1))
    first, second = raw("results")["scores"]
    assert len(first) == 2 * 16 and not np.allclose(first, second)


def test_all_that_combine_conform_together():
    kinds = (PAGE[name] for name in ("CoarseConverters", "Interferer", "Doppler"))
    combined = dataclass(frozen=True, kw_only=True)(type("Combined", (*kinds,), {}))(**SIZES, n_slots=2, doppler=2)
    mmpgd.check_scenario(combined)
    assert len(np.unique(combined.draw().problem.received.real)) == 4


def test_the_interferer_has_its_power_new_symbols_and_one_direction():
    pairs = slots("Interferer", n_slots=300, interference_db=13)
    added = np.array([mine.problem.received - plain.problem.received for mine, plain in pairs])
    assert np.mean(abs(added) ** 2) == pytest.approx(10**1.3, rel=4 / np.sqrt(300 * 8))
    assert np.linalg.matrix_rank(added.reshape(-1, 12), tol=1e-9) == 1
    assert np.linalg.matrix_rank(added[:, :, 0]) == 8
    ((mine, plain),) = slots("Interferer", trial=1)
    assert np.linalg.matrix_rank([added[0, 0], (mine.problem.received - plain.problem.received)[0]], tol=1e-9) == 2


@pytest.mark.parametrize("statistics", ["stored", "none"])
def test_doppler_has_the_correlation_of_waves_from_all_directions(statistics):
    one = {"n_devices": 1, "n_active": 1, "n_antennas": 400, "snr_db": 60, "statistics": statistics}
    pairs = slots("Doppler", **one, n_slots=10, doppler=0.9)
    fading = np.hstack([mine.problem.received / mine.problem.pool.pilots for mine, _ in pairs]) / np.sqrt(8e6)
    shifts = 0.9 * np.cos(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    waves = np.exp(2j * np.pi * np.outer(np.arange(8) / 8, shifts))
    np.testing.assert_allclose(fading @ fading.conj().T / 4000, waves @ waves.conj().T / 100, atol=4 / np.sqrt(4000))


@pytest.mark.parametrize(
    ("name", "none"),
    [
        ("Interferer", {"interference_db": -np.inf}),
        ("Doppler", {"doppler": 0}),
        ("PlanarArray", {"rician_db": -np.inf}),
        ("VisibilityRegions", {"visible_fraction": 1}),
    ],
)
def test_without_the_effect_it_is_the_built_in_scenario(name, none):
    for mine, plain in slots(name, n_slots=2, **none):
        np.testing.assert_allclose(mine.problem.received, plain.problem.received, atol=1e-12)
        np.testing.assert_allclose(mine.channels, plain.channels, atol=1e-12)


def test_the_planar_array_has_plane_waves_and_the_statistics_that_it_stores():
    pairs = slots("PlanarArray", n_slots=200, n_active=16, n_rows=3, rician_db=3, power_spread_db=10)
    pool, gains = pairs[0][0].problem.pool, pairs[0][1].problem.pool.isotropic
    panel = pool.mean.reshape(16, 3, 4)
    up, across = panel[:, 1:] / panel[:, :-1], panel[:, :, 1:] / panel[:, :, :-1]
    assert np.allclose(up, up[:, :1, :1]) and np.allclose(across, across[:, :1, :1])
    assert 0.25 < abs(np.angle(up)).max() / np.pi <= 0.5 < abs(np.angle(across)).max() / np.pi <= np.sqrt(0.75)
    np.testing.assert_allclose(pool.channel_power, gains)
    np.testing.assert_allclose(abs(pool.mean[:, 0]) ** 2 / pool.isotropic, 10**0.3)
    rest = np.array([mine.channels - pool.mean for mine, _ in pairs]) / np.sqrt(pool.isotropic[:, None])
    np.testing.assert_allclose(np.mean(abs(rest) ** 2, axis=(0, 2)), 1, atol=4 / np.sqrt(200 * 12))
    assert all(np.allclose(noise(mine), noise(plain)) for mine, plain in pairs)


def test_a_visibility_region_is_a_lasting_run_of_antennas_with_all_the_power():
    pairs = slots("VisibilityRegions", n_slots=100, n_active=16)
    channels = np.array([mine.channels for mine, _ in pairs])
    regions = [np.flatnonzero(seen) for seen in channels.any(0)]
    assert all(len(one) == 3 and np.ptp(one) == 2 for one in regions) and len({one[0] for one in regions}) > 4
    assert np.mean(abs(channels) ** 2) == pytest.approx(8, rel=4 / np.sqrt(100 * 16 * 3))
    assert all(np.allclose(noise(mine), noise(plain)) for mine, plain in pairs)


@pytest.mark.parametrize("bits", PAGE["STEPS"])
def test_the_converters_have_the_least_error_of_a_uniform_quantiser(bits):
    def error(step, half=2 ** (bits - 1)):
        edges = [*step * np.arange(half), 12]
        parts = (
            quad(lambda x, k=k: (x - (k + 0.5) * step) ** 2 * np.exp(-x * x / 2), *edges[k : k + 2])
            for k in range(half)
        )
        return 2 * norm.pdf(0) * sum(value for value, _ in parts)

    best = minimize_scalar(error, bounds=(0.01, 8 / 2**bits), method="bounded")
    assert PAGE["STEPS"][bits] == pytest.approx(best.x, abs=1e-3)
    ((mine, plain),) = slots("CoarseConverters", n_active=0, n_antennas=20_000, bits=bits)
    assert len(np.unique(mine.problem.received.real)) == 2**bits
    assert np.mean(abs(mine.problem.received - plain.problem.received) ** 2) == pytest.approx(best.fun, rel=0.05)


@pytest.mark.parametrize("name", ["Doppler", "PlanarArray", "VisibilityRegions"])
def test_other_channels_are_refused_for_devices_out_of_step(name):
    with pytest.raises(ValueError, match="in step"):
        PAGE[name](**SIZES, max_delay=1).draw()


@pytest.mark.parametrize("name", ["Interferer", "VisibilityRegions", "CoarseConverters"])
@pytest.mark.parametrize("base", ["Scenario", "CellFreeScenario"])
def test_those_for_any_base_class_take_another(name, base):
    page = {"__name__": "__main__"}
    exec("\n".join(RECIPES).replace("mmpgd.RayleighScenario", f"mmpgd.{base}"), page)
    plain = getattr(mmpgd, base)(n_devices=16, n_active=8, n_slots=2)
    for mine, built_in in zip(page[name](n_devices=16, n_active=8, n_slots=2).slots(), plain.slots(), strict=True):
        assert (mine.active == built_in.active).all() and (mine.problem.received != built_in.problem.received).all()
