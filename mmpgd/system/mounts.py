"""The file systems that Linux has mounted."""

import contextlib
import os
import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class Mount(NamedTuple):
    """The folder ``root`` of a file system of some ``kind``, which is seen at ``folder``."""

    root: PurePosixPath
    folder: Path
    kind: str
    options: list[str]


def mounts(process: Path = Path("/proc/self")) -> list[Mount]:
    """Return a process's mounts, oldest first. Other systems than Linux give none."""
    found = []
    with contextlib.suppress(OSError):
        for line in os.fsdecode((process / "mountinfo").read_bytes()).strip().splitlines():
            mount, _, system = (part.split(" ") for part in line.partition(" - "))
            root, folder = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path) for path in mount[3:5])
            found.append(Mount(PurePosixPath(root), Path(folder), system[0], system[-1].split(",")))
    return found


def mount_of(path: Path) -> Mount | None:
    """Return the mount that holds a path."""
    place = path.resolve()
    holders = [mount for mount in reversed(mounts()) if place.is_relative_to(mount.folder)]
    return max(holders, key=lambda mount: len(mount.folder.parts), default=None)
