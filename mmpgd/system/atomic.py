"""Files that appear whole or not at all."""

import contextlib
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mmpgd.system.errors import InputError

UNFINISHED = ".*.unfinished"
"""Matches what a killed process leaves behind. Parquet readers skip names that start with a dot."""


class StorageError(InputError):
    """A file could not be written. Everything written earlier is whole."""

    def __init__(self, path: Path, cause: OSError) -> None:
        may_be_open = isinstance(cause, PermissionError) and sys.platform == "win32"  # as in a spreadsheet or a viewer
        remedy = "close it in other programs" if may_be_open else "free some space"
        super().__init__(
            f"cannot write {path}: {cause.strerror or cause}. Earlier results are whole; "
            f"{remedy} or choose a writable folder, and run the same command again."
        )


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Write under a hidden name, flush to disk, and rename."""
    temporary = path.with_name(UNFINISHED.replace("*", uuid.uuid4().hex))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise StorageError(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file atomically."""
    with atomic_file(path) as file:
        file.write(text.encode())
