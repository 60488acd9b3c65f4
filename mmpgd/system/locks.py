"""Holding a folder against other processes, also on file systems that have no locks."""

import contextlib
import os
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from mmpgd.system.atomic import StorageError, write_text
from mmpgd.system.errors import InputError
from mmpgd.system.mounts import mount_of

_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock", "nobrl", "fuse.sshfs"}
"""With these options of NFS, Lustre and SMB, and on SSHFS, a lock succeeds but excludes no other machine."""


@contextlib.contextmanager
def locked(results: Path) -> Iterator[None]:
    """Hold a results folder, or say who does. The system frees the lock when its holder dies.

    Where the file system has no locks, or none that other machines see, the holder's note is the lock. Only a process
    on the holder's own machine can tell that such a note is stale.
    """
    note = results / "driver.txt"
    holder = f"process {os.getpid()} on {socket.gethostname()}, since {time.strftime('%Y-%m-%d %H:%M:%S')}"
    with contextlib.ExitStack() as held:
        try:
            results.mkdir(parents=True, exist_ok=True)
            if (refusal := why_no_locks(results)) is None:
                held.enter_context(filelock.FileLock(results / "driver.lock", timeout=0))
                if option := _why_locks_are_local(results):
                    _claim(note, f"no locks between machines ({option})", alone_here=True)
            else:
                _claim(note, f"no locks ({refusal})", alone_here=False)
        except filelock.Timeout:
            raise InputError(
                f"{results} is in use by {_holder(note)}. Wait for it, or choose another --results."
            ) from None
        except OSError as error:
            raise StorageError(results, error) from error
        try:
            write_text(note, holder)
            yield
        finally:
            with contextlib.suppress(OSError):
                note.unlink()


def why_no_locks(folder: Path) -> str | None:
    """Return the system's words if this folder's files cannot be locked, as on some NFS and Lustre mounts."""
    if sys.platform == "win32":
        return None
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:  # nobody else can hold this one
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.strerror or str(error)
    return None


def _why_locks_are_local(folder: Path) -> str | None:
    mount = mount_of(folder)
    return min(_LOCAL_LOCKS & {mount.kind, *mount.options}, default=None) if mount else None


def _claim(note: Path, lack: str, *, alone_here: bool) -> None:
    """Make the note, unless there is one. With ``alone_here``, a lock shows that no run on this machine holds it."""
    found = re.match(r"process (\d+) on (\S+),", _holder(note))
    if found and found[2] == socket.gethostname() and (alone_here or not psutil.pid_exists(int(found[1]))):
        note.unlink(missing_ok=True)
    try:
        note.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"{note.parent} was taken by {_holder(note)}. Its file system has {lack}, so mmpgd cannot "
            f"tell whether that run has ended. If it has, delete {note}. Otherwise wait, or choose another --results."
        ) from None


def _holder(note: Path) -> str:
    with contextlib.suppress(OSError):
        if text := note.read_text(errors="replace"):
            return text
    return "another driver"
