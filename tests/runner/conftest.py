import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, call, environment

SCRIPT = Path(__file__).with_name("fault_job.py")


@pytest.fixture(scope="session")
def serial(tmp_path_factory):
    """The fault job's results, undisturbed."""
    folder = tmp_path_factory.mktemp("serial")
    call(sys.executable, SCRIPT, "--serial", "--no-mlflow", "--results", folder, cwd=folder)
    return folder


@pytest.fixture
def job(tmp_path):
    """The command of the fault job, to run in the test's folder."""
    shutil.copy(SCRIPT, tmp_path / "job.py")
    return [sys.executable, "job.py", "--no-mlflow"]


@pytest.fixture
def own_copy(tmp_path):
    """The environment of a process that imports a private copy of the package."""
    shutil.copytree(ROOT / "mmpgd", tmp_path / "copy" / "mmpgd", ignore=shutil.ignore_patterns("*.nb[ic]"))
    return environment(PYTHONPATH=str(tmp_path / "copy"))


@pytest.fixture
def waiting(tmp_path):
    """Gives the job's workers a quota of calls. It returns the ids of the processes that have used theirs up."""
    (tmp_path / "quota").touch()
    return lambda: [int(path.name.removeprefix("waiting-")) for path in tmp_path.glob("waiting-*")]
