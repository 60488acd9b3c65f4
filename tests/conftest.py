import gc
import os

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from mmpgd.numerics.native import one_thread
from mmpgd.runner import fit_cache, quiet
from mmpgd.tracking import store

for name in ("MMPGD_RESULTS", "MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)
os.environ.update(store.SWITCHES | quiet.SWITCHES | quiet.LOOPBACK)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Even with a seed, Hypothesis draws numbers that it finds in the package's loaded modules. A test's examples would then
# depend on the tests that ran before it in the same process, and on every edit.
assert callable(providers._get_local_constants)
providers._get_local_constants = providers.Constants


def pytest_collection_finish():
    """Keep the garbage collector from searching the libraries' objects again and again, for 0.3 s each time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _own_folder_and_one_thread(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fit_cache, "folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(os, "fsync", lambda _: None)  # no test cuts the power
    with one_thread():
        yield
