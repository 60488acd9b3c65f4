"""Real SSH servers, Slurm and Ray nodes. ``make test-cluster`` runs these; they need root and Debian's packages."""

import tempfile
from pathlib import Path

import pytest
from lab import Lab


@pytest.fixture
def lab():
    with tempfile.TemporaryDirectory(prefix="mmpgd-lab-", dir="/var/tmp") as folder:
        made = Lab(Path(folder))
        try:
            yield made
        finally:
            made.close()


def pytest_collection_modifyitems(items):
    """Each of the two processes gets half of the list. The test of ``ray up`` is long, so two short ones go with it."""
    items.sort(key=lambda item: item.path.stem not in ("test_ray_up", "test_ways_in"))
