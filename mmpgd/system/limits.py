"""The cores and the memory that this process may use, under a container's or a Slurm job's limits."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from mmpgd.system.mounts import mounts

PROC = Path("/proc/self")
OPEN_FILES = 65536
WORKER_MEMORY = "MMPGD_WORKER_MEMORY"
"""A variable that holds a worker's share of the memory, in bytes. The runner sets it where trials run."""


def cores() -> int:
    """Return the least of the CPU affinity, the control groups' quotas and Slurm's allocation, and at least 1."""
    limits: list[float] = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        quota, _, period = _text(group / "cpu.max").partition(" ")
        quota, period = quota or _text(group / "cpu.cfs_quota_us"), period or _text(group / "cpu.cfs_period_us")
        if math.isfinite(_positive(period)):
            limits.append(_positive(quota) / _positive(period))
    return max(1, int(min(*limits, _slurm("CPUS_ON_NODE"))))


def memory_bytes() -> float:
    """Return the least of the machine's memory, the control groups' limits and Slurm's allocation."""
    limits = [float(psutil.virtual_memory().total)]
    for group in _control_groups("memory"):
        limits += [_positive(_text(group / name)) for name in ("memory.max", "memory.limit_in_bytes")]
    return min(*limits, 2**20 * _slurm("MEM_PER_NODE"), 2**20 * _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"))


def free_memory_bytes() -> float:
    """Return the memory that this process can still take."""
    return min(float(psutil.virtual_memory().available), memory_bytes() - float(psutil.Process().memory_info().rss))


def worker_memory_bytes(workers: int | None = None) -> float:
    """Return the memory that one worker may use, when so many share this machine.

    Without a count, it is the share that the runner gave this process, or else one core's share. More workers than
    cores are taken to be on other machines.
    """
    if workers is None and math.isfinite(given := _positive(os.environ.get(WORKER_MEMORY, ""))):
        return given
    return memory_bytes() / min(workers or cores(), os.cpu_count() or 1)


@contextlib.contextmanager
def as_worker_with(share: float) -> Iterator[None]:
    """Give this process, and those that it starts, a share of the memory for a while."""
    before = os.environ.get(WORKER_MEMORY, "")
    os.environ[WORKER_MEMORY] = str(int(share))
    try:
        yield
    finally:
        os.environ[WORKER_MEMORY] = before


def raise_open_files_limit() -> None:
    """Allow this process and its children as many open files as ``ray.init`` does, and ``ray start`` does not."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
        if 0 <= soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's group, and of each visible parent, in versions 1 and 2 of the hierarchy."""
    groups = {}
    for line in _text(PROC / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for mount in mounts(PROC):
        if mount.kind in groups and (mount.kind == "cgroup2" or controller in mount.options):
            own = groups[mount.kind]
            below = own.relative_to(mount.root) if own.is_relative_to(mount.root) else PurePosixPath()
            yield from (mount.folder / group for group in (below, *below.parents))


def _slurm(name: str) -> float:
    return _positive(os.environ.get(f"SLURM_{name}", ""))


def _positive(text: str) -> float:
    """Read a limit. "max", −1, 0 and nothing at all each mean that there is none."""
    return float(text) if text.isdecimal() and int(text) > 0 else math.inf


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""
