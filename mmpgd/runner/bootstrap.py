"""The first code that a worker runs. It travels by value, so it imports nothing of the package at its top."""

import contextlib
import gc
import importlib
import importlib.util
import os
import pickle
import shutil
import socket
import sys
import tempfile
from pathlib import Path
from typing import Any

WORKER = "mmpgd.runner.worker"


def run(version: str, package: Any, *arguments: Any) -> bytes | str:
    """Put the driver's package in place, and run a batch. Text says why this node cannot."""
    try:
        if WORKER not in sys.modules:
            if not os.path.isdir(os.environ.get("TMPDIR", ".")):  # it was another node's
                del os.environ["TMPDIR"]
            os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # Accelerate's threads cannot be limited once it is loaded
            if "mmpgd" not in sys.modules:
                _install(version, pickle.loads(package.data))
            _import_worker()
        result: bytes = importlib.import_module(WORKER).run(version, *arguments)
    except ImportError as error:
        return f"{socket.gethostname()} lacks a dependency ({error})"
    return result


def _import_worker() -> None:
    """Import without the garbage collector, and keep it from searching the libraries' objects during the trials."""
    gc.disable()
    try:
        importlib.import_module(WORKER)
        gc.freeze()
    finally:
        gc.enable()


def _install(version: str, files: dict[str, bytes]) -> None:
    """Use the node's own copy if it is the same, since its loops may be compiled already."""
    own = importlib.util.find_spec("mmpgd")
    if own and own.origin and _holds(Path(own.origin).parent, files):
        return
    try:
        folder = _unpack(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mmpgd" / version, files)
    except (OSError, RuntimeError):  # there is no home that can be written
        folder = _unpack(Path(tempfile.mkdtemp(prefix="mmpgd-code-")) / version, files)
    sys.path.insert(0, str(folder))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    importlib.invalidate_caches()


def _unpack(folder: Path, files: dict[str, bytes]) -> Path:
    """Write under another name and rename, since all the workers that share this home do the same at once."""
    if not _holds(folder / "mmpgd", files):
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix="."))
        for name, content in files.items():
            (draft / "mmpgd" / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / "mmpgd" / name).write_bytes(content)
        with contextlib.suppress(OSError):
            draft.rename(folder)
        if not _holds(folder / "mmpgd", files):  # an earlier copy is damaged: mend it in place
            for name in files:
                (folder / "mmpgd" / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / "mmpgd" / name).replace(folder / "mmpgd" / name)
        shutil.rmtree(draft, ignore_errors=True)
    return folder


def _holds(package: Path, files: dict[str, bytes]) -> bool:
    try:
        same = all((package / name).read_bytes() == content for name, content in files.items())
        return same and all(path.relative_to(package).as_posix() in files for path in package.rglob("[!.]*.py"))
    except OSError:
        return False
