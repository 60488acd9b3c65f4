from pathlib import Path

import pytest
from support import store, tiny

import mmpgd


def test_a_built_in_detector_that_cannot_run_at_one_point_is_refused_before_any_work():
    sweep = tiny(scenario="rayleigh", fixed={"n_devices": 20, "n_active": 3}, axis={"statistics": ["stored", "none"]})
    with pytest.raises(mmpgd.InputError, match="mm-pgd cannot run at statistics=none"):
        store(sweep)
    assert not Path("results/trials").exists()
