"""Every built-in detector runs on every kind of problem, whether or not it knows of signatures and link gains."""

import pytest

import mmpgd
from mmpgd.sweep.detector_text import BUILT_IN

SIZES = {"n_devices": 16, "n_active": 3, "pilot_length": 8}


@pytest.mark.parametrize(
    "scenario",
    [
        mmpgd.Scenario(**SIZES, n_antennas=4, max_delay=1, max_frequency_offset=0.3, data_bits=1, impulse_rate=0.1),
        mmpgd.RayleighScenario(**SIZES, n_antennas=1, n_taps=2, n_slots=2, warmup_slots=1),
        mmpgd.CellFreeScenario(**SIZES, n_access_points=3, side_m=500, activity="fixed", max_delay=1, n_slots=2),
    ],
    ids=["signatures", "taps", "link-gains"],
)
def test_no_built_in_detector_fails(scenario):
    sweep = mmpgd.Sweep(name="s", scenario=scenario, axis={"snr_db": [10]}, detectors=list(BUILT_IN), trials=1)
    table = mmpgd.run(sweep, serial=True, mlflow=False).set_index("detector")
    assert list(table.index) == list(BUILT_IN) and table["failures"].sum() == 0
    assert table.loc["true-genie", "p_md"] < 0.5
