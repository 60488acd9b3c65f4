"""What is set up before any trial: the package's copy, the home, and the address."""

import ntpath
import os
import pickle
from pathlib import Path
from types import SimpleNamespace

import pytest

import mmpgd
from mmpgd.results.location import restore_home
from mmpgd.runner import bootstrap, quiet
from mmpgd.runner.driver import Placement


def test_a_damaged_copy_of_the_package_is_mended(tmp_path):
    files = {"__init__.py": b"one", "part/two.py": b"two"}
    package = bootstrap._unpack(tmp_path / "cache" / "version", files) / "mmpgd"
    (package / "__init__.py").write_bytes(b"")
    (package / "part" / "two.py").unlink()
    bootstrap._unpack(package.parent, files)
    assert {name: (package / name).read_bytes() for name in files} == files
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["version"]


def test_a_worker_drops_another_node_s_tmpdir_and_names_what_it_lacks(monkeypatch):
    monkeypatch.setenv("TMPDIR", "/only/on/the/head")
    monkeypatch.setattr(bootstrap, "WORKER", "not_installed")
    answer = bootstrap.run("", SimpleNamespace(data=pickle.dumps({})))
    assert answer == f"{os.uname().nodename} lacks a dependency (No module named 'not_installed')"
    assert "TMPDIR" not in os.environ


def test_windows_finds_the_private_home_too_and_then_the_real_one(monkeypatch, tmp_path):
    real = str(Path.home())
    for name, value in quiet.private_home(tmp_path / "home").items():
        monkeypatch.setenv(name, value)
    assert Path(ntpath.expanduser("~/ray_bootstrap_config.yaml")).exists()
    restore_home()
    assert ntpath.expanduser("~") == os.path.expanduser("~") == real


@pytest.mark.parametrize("address", ["http://127.0.0.1:8265", "ray://127.0.0.1", "127.0.0.1", ""])
def test_a_wrong_kind_of_address_is_told_the_ways_in(address):
    with pytest.raises(mmpgd.InputError, match="ray://HOST:10001"):
        Placement(address=address)
