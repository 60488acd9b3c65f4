"""Control groups as the kernel shows them under Docker, Kubernetes and Slurm, on a machine of 64 cores and 256 GB."""

import os
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from support import tiny

import mmpgd
from mmpgd.runner.driver import Placement
from mmpgd.system import limits

VERSION_2 = "30 25 0:26 / {root} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
VERSION_1 = (
    "33 32 0:30 {top} {root}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {top} {root}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} {root}/memory rw - cgroup cgroup rw,memory"
)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256e9))
    for name in [name for name in os.environ if name.startswith(("SLURM_", limits.WORKER_MEMORY))]:
        monkeypatch.delenv(name)

    def lay_out(groups, mounts, files, top="/"):
        Path("cgroup").write_text(groups)
        Path("mountinfo").write_text(mounts.format(root=tmp_path / "fs", top=top))
        for name, text in files.items():
            Path("fs", name).parent.mkdir(parents=True, exist_ok=True)
            Path("fs", name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "250000 100000", "memory.max": 4 * 10**9}, 2, 4e9),
        ("0::/", {"cpu.max": "50000 100000", "memory.max": "max"}, 1, 256e9),
        ("0::/", {"cpu.max": "max 100000"}, 64, 256e9),
        ("0::/job/step", {"job/memory.max": 10**9, "job/step/memory.max": "max", "other/memory.max": 5}, 64, 1e9),
    ],
)
def test_version_2(machine, groups, files, cores, memory):
    machine(groups, VERSION_2, files)
    assert (limits.cores(), limits.memory_bytes()) == (cores, memory)


@pytest.mark.parametrize(("top", "below"), [("/docker/abc", "."), ("/", "docker/abc")])
def test_version_1(machine, top, below):
    files = {"cpu,cpuacct/cpu.cfs_quota_us": -1, "memory/memory.limit_in_bytes": 9223372036854771712}
    files = {Path(name): value for name, value in files.items()} | {
        Path("cpu,cpuacct", below, "cpu.cfs_quota_us"): 300000,
        Path("cpu,cpuacct", below, "cpu.cfs_period_us"): 100000,
        Path("memory", below, "memory.limit_in_bytes"): 6 * 10**9,
    }
    machine("4:memory:/docker/abc\n3:cpuset:/\n1:cpu,cpuacct:/docker/abc\n0::/", VERSION_1, files, top)
    assert (limits.cores(), limits.memory_bytes(), limits.worker_memory_bytes()) == (3, 6e9, 2e9)


def test_slurm_without_control_groups(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # all of it
    assert (limits.cores(), limits.memory_bytes()) == (4, 256e9)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    assert (limits.worker_memory_bytes(), limits.worker_memory_bytes(1)) == (2**30, 2**32)


def test_the_limits_set_the_workers_and_refuse_a_point(machine):
    machine("0::/", VERSION_2, {"cpu.max": "400000 100000", "memory.max": 4 * 10**8})
    assert Placement().local_workers == 4
    with pytest.raises(mmpgd.InputError, match=r"0\.4 GB that this run may use, shared by 4"):
        mmpgd.run(tiny())
