import shutil
import sys
import textwrap
import types
from pathlib import Path

import pytest
from support import ROOT, TINY

import mmpgd
from mmpgd.plugins.octave import session

PRELUDE = """
import functools, importlib, sys, types
import numpy as np, mmpgd
def energy(problem):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1)
"""


class Project:
    """A user's folder, and scripts that run in it as if each had a new Python."""

    def __init__(self, folder, monkeypatch):
        self.folder, self._patch = folder, monkeypatch
        self._path = [entry for entry in sys.path if entry and Path(entry) not in (ROOT, ROOT / "tests")]

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())

    def forget(self):
        for name, module in list(sys.modules.items()):
            variables = getattr(module, "__dict__", {})
            if str(self.folder) in f"{variables.get('__file__')} {getattr(variables.get('__path__'), '_path', '')}":
                del sys.modules[name]

    def clear(self):
        for path in self.folder.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def run(self, script):
        """Return the script's variables. As in a notebook, it has no file."""
        self.forget()
        main = types.ModuleType("__main__")
        self._patch.setattr(sys, "path", [str(self.folder), *self._path])
        self._patch.setattr(sys, "path_importer_cache", {})
        self._patch.setattr(sys, "meta_path", list(sys.meta_path))
        self._patch.setitem(sys.modules, "__main__", main)
        exec(PRELUDE + textwrap.dedent(script), vars(main))
        return main


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    made = Project(tmp_path / "project", monkeypatch)
    yield made
    made.forget()


@pytest.fixture(scope="session")
def problem():
    return mmpgd.Scenario(**TINY).draw().problem


@pytest.fixture(scope="module", autouse=True)
def _no_octave_is_left():
    yield
    session.close_all()
