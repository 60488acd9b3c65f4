"""JSON files that carry a checksum of their own text."""

import json
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mmpgd.results.format import FORMAT, DamagedError, cause, check_format, require
from mmpgd.system.atomic import write_text
from mmpgd.validation import InputError

T = TypeVar("T")


def write_document(path: Path, data: dict[str, Any], *, indent: int | None = None) -> None:
    """Write an object, between its format version and its checksum."""
    body = {"format": FORMAT, **data}
    write_text(path, json.dumps(body | {"checksum": _checksum(body)}, indent=indent) + "\n")


def read_document(path: Path, parse: Callable[[dict[str, Any], bool], T]) -> T:
    """Return what ``parse`` makes of a file, or raise ``DamagedError``.

    ``parse`` is told whether a checksum has vouched for the data. The first release wrote none.
    """
    content = path.read_bytes()
    try:
        data = json.loads(content)
        checksum, version = data.pop("checksum", None), data["format"]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DamagedError(cause(error)) from error
    if version != FORMAT and re.fullmatch(r"\d", str(version)) and _is_as_written(content):
        # A later release would have written a checksum, and one that covers its own version.
        require(checksum not in (None, _checksum(data | {"format": FORMAT})), "its format version is wrong")
    check_format(version, path)
    require(checksum in (None, _checksum(data)), "its checksum is wrong")
    del data["format"]
    try:
        return parse(data, checksum is not None)
    except (InputError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise DamagedError(cause(error)) from error


def _checksum(data: dict[str, Any]) -> str:
    """Cover the values and not their layout, which Git or an editor may change."""
    return f"{zlib.crc32(json.dumps(data).encode()):08x}"


def _is_as_written(content: bytes) -> bool:
    data = json.loads(content)
    return any(content == f"{json.dumps(data, indent=indent)}\n".encode() for indent in (None, 1))
