"""Octave's default format: text, with ``# name:`` and ``# type:`` lines before each value.

One pass finds where each variable lies, and the numbers are parsed only for those that are asked for.
"""

import contextlib
import functools
import logging
import math
import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmpgd.files.variables import LONGEST_TEXT, NOT_NUMBERS, SizeLimit, Value, Variable
from mmpgd.validation import InputError

Text = bytes | mmap.mmap
DEEPEST = 64
"""Levels of structs and cells."""

_LINE_END = rb"[ \t]*+(?:\r*+\n|\r)"
_NAME = re.compile(rb"[#%] ?name: ?([^\r\n]{0,4096}+)\s{1,800}+[#%] ?type: ?(?:global )?([^\r\n]{1,80})")
_KEYWORD = re.compile(rb"\s*[#%] ?+(?!name:)([^:\r\n]{1,80}+)(?:: ?([^\r\n]{0,4096}+))?" + _LINE_END)
_SIZES = re.compile(rb"\s*([\d \t]{1,700}+)" + _LINE_END)
_INNER_SIZE = re.compile(rb"[\r\n][#%] (?:length|rows|columns): (\d{1,9})")
_LENGTH = re.compile(rb"[#%] ?length: ?(\d{1,18})" + _LINE_END)
_NUMBER = re.compile(rb"[^\s(),]{1,400}")
_NUMERIC = re.compile(r"bool|(\w+ ){0,3}(scalar|matrix)|null_matrix|(double_)?range")


@dataclass(frozen=True)
class _Saved:
    """A variable: its header, the bytes from ``start`` to ``stop`` that hold its numbers, and those inside it."""

    name: str
    kind: str
    keywords: dict[str, str]
    shape: tuple[int, ...]
    start: int
    stop: int
    inside: list["_Saved"]


def begins(start: bytes) -> bool:
    """Say whether a file begins as Octave's text does. Users can change or drop its first line."""
    start = start.removeprefix(b"\xef\xbb\xbf").lstrip()
    return start.startswith(b"# Created by Octave") or (start[:1] in b"#%" and bool(_NAME.search(start)))


@contextlib.contextmanager
def mapped(file: BinaryIO, limit: SizeLimit) -> Iterator[dict[str, Variable]]:
    """List a file's variables without holding it in memory."""
    text = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        yield variables(text, limit)
    finally:
        with contextlib.suppress(BufferError):  # an error's traceback still scans it
            text.close()


def variables(text: Text, limit: SizeLimit) -> dict[str, Variable]:
    r"""List the variables. Of two with one name the later counts, as after ``save -append``.

    >>> variables(b"# name: x\n# type: complex scalar\n(1,-2)\n", SizeLimit(1))["x"].read()
    array([[1.-2.j]])
    """
    if not text[-800:].rstrip(b" \t\x1a").endswith((b"\n", b"\r")):
        raise InputError("it is truncated: its last line does not end")
    found, position = [], 0
    while _NAME.search(text, position):
        saved, position = _scan(text, position, 0)
        found.append(saved)
    if found and _ends_in_an_object(found[-1]):
        logging.getLogger("mmpgd").warning(
            "Octave stops saving at an object, here in %s. Any variable after it is missing from the file: "
            "name the arrays, as in save mine.mat Y S sigma2 K g",
            found[-1].name,
        )
    return _listed(text, found, limit)


def _ends_in_an_object(saved: _Saved) -> bool:
    return _ends_in_an_object(saved.inside[-1]) if saved.inside else saved.kind == "object"


def _scan(text: Text, position: int, depth: int) -> tuple[_Saved, int]:
    """Return the next variable, and where it ends."""
    named = _NAME.search(text, position)
    if named is None:
        raise InputError("it is truncated: a struct or cell lacks some of its members")
    if depth > DEEPEST:
        raise InputError(f"its structs or cells are nested more than {DEEPEST} deep")
    name, kind = (part.decode(errors="replace").strip() for part in named.groups())
    keywords, shape, start = _header(text, named.end(), name, kind)
    stop = _after_text(text, start, name, keywords, shape) if kind.endswith("string") else start
    following = _NAME.search(text, stop)
    stop = following.start() if following else len(text)
    if kind == "function handle":  # its captured variables follow its code
        count = math.prod([int(size[1]) for size in _INNER_SIZE.finditer(text, start, stop)][:2] or [0])
    elif kind in ("cell", "lazy_index"):
        count = math.prod(shape)
    else:
        count = _size(name, keywords.get("length", "0")) if kind in ("scalar struct", "struct", "class") else 0
    inside: list[_Saved] = []
    position = stop
    while len(inside) < count and not (inside and position == len(text) and _ends_in_an_object(inside[-1])):
        member, position = _scan(text, position, depth + 1)
        inside.append(member)
    return _Saved(name, kind, keywords, shape, start, stop, inside), position


def _header(text: Text, position: int, name: str, kind: str) -> tuple[dict[str, str], tuple[int, ...], int]:
    """Return the keywords and the shape that follow a type, and where they end."""
    keywords: dict[str, str] = {}
    sizes = None
    while line := _KEYWORD.match(text, position):
        key, value = ((part or b"").decode(errors="replace").strip() for part in line.groups())
        keywords[key], position = value, line.end()
        if key == "ndims":
            listed = _SIZES.match(text, position)
            sizes = listed[1].decode().split() if listed else []
            if not listed or not 1 <= len(sizes) == _size(name, value) <= 32:
                raise InputError(f"{name} is truncated or damaged: it does not list its {value[:20]} dimensions")
            position = listed.end()
        if kind.endswith("string"):  # what follows is text, even if it looks like a keyword
            break
    if sizes is None:
        sizes = [keywords.get(key, keywords.get("size", "1")) for key in ("rows", "columns")]
    return keywords, tuple(_size(name, size) for size in sizes), position


def _size(name: str, text: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", text):
        raise InputError(f"{name} is damaged: {text[:20]!r} is no size")
    return int(text)


def _after_text(text: Text, position: int, name: str, keywords: dict[str, str], shape: tuple[int, ...]) -> int:
    """Skip a string by its stated length, since it may hold anything."""
    position += math.prod(shape) if "ndims" in keywords else _size(name, keywords.get("length", "0"))
    for _ in range(_size(name, keywords.get("elements", "0"))):
        row = _LENGTH.search(text, min(position, len(text)))
        position = row.end() + int(row[1]) if row else len(text) + 1
        if position > len(text):
            break
    if position > len(text):
        raise InputError(f"it is truncated inside the text {name}")
    return position


def _listed(text: Text, found: list[_Saved], limit: SizeLimit) -> dict[str, Variable]:
    def variable(saved: _Saved) -> Variable:
        if saved.kind == "scalar struct":
            return Variable(members=functools.partial(_listed, text, saved.inside, limit))
        if saved.kind == "struct" and math.prod(saved.shape) == 1:  # each field is a cell of one
            return Variable(members=lambda: {one.name: variable(one.inside[0]) for one in saved.inside if one.inside})
        return Variable(read=functools.partial(read, saved))

    def read(saved: _Saved) -> Value:
        cells = saved.inside if saved.kind == "cell" else [saved]
        each = SizeLimit(limit.gb / max(len(cells), 1))  # the cells are stacked, each as large as the largest
        arrays = [_array(text, cell, saved.name, each) for cell in cells]
        return arrays if saved.kind == "cell" else arrays[0]

    return {saved.name: variable(saved) for saved in found}


def _array(text: Text, saved: _Saved, name: str, limit: SizeLimit) -> NDArray[Any]:
    kind, shape = saved.kind, saved.shape
    if kind == "lazy_index" and saved.inside:
        return _array(text, saved.inside[0], name, limit)
    if kind.endswith("string") and saved.keywords.get("elements") == "1":
        row = _LENGTH.search(text, saved.start, saved.stop)
        if row and 0 < int(row[1]) <= LONGEST_TEXT:
            return np.array(text[row.end() : row.end() + int(row[1])].decode(errors="replace"))
    if not _NUMERIC.fullmatch(kind):
        return NOT_NUMBERS
    limit.check(name, size := math.prod(shape))
    if size == 0:
        return np.zeros((0, 0))
    parts = 1 + ("complex" in kind)

    def numbers(count: int) -> NDArray[Any]:
        return _numbers(text, saved, name, count)

    def entries(values: NDArray[Any]) -> NDArray[Any]:
        joined = np.ascontiguousarray(values).view(complex if parts == 2 else float).ravel()
        with np.errstate(over="ignore"):
            return joined.astype(np.complex64 if parts == 2 else np.float32) if "float" in kind else joined

    if kind.endswith("range"):
        base, last, step = numbers(3).tolist()
        return _range(name, base, last, step, limit)
    if not any(word in kind for word in ("sparse", "diagonal", "permutation")):
        return entries(numbers(size * parts)).reshape(shape, order="F" if "ndims" in saved.keywords else "C")
    if "sparse" in kind:
        table = numbers(_size(name, saved.keywords.get("nnz", "")) * (2 + parts)).reshape(-1, 2 + parts)
        return _scattered(name, shape, table[:, :2].T, entries(table[:, 2:]))
    diagonal = np.arange(1, min(shape) + 1)
    if "diagonal" in kind:
        return _scattered(name, shape, np.array([diagonal, diagonal]), entries(numbers(len(diagonal) * parts)))
    places = np.array([numbers(len(diagonal)), diagonal])
    return _scattered(name, shape, places[::-1] if saved.keywords.get("orient") == "r" else places, np.ones(1))


def _numbers(text: Text, saved: _Saved, name: str, count: int) -> NDArray[Any]:
    comment = re.compile(rb"[#%]").search(text, saved.start, saved.stop)
    words = (word[0] for word in _NUMBER.finditer(text, saved.start, comment.start() if comment else saved.stop))
    try:
        values = np.fromiter((math.nan if word == b"NA" else float(word) for word in words), float)
    except ValueError as error:
        raise InputError(f"{name} is damaged: {error}") from None
    if len(values) != count:
        raise InputError(f"{name} is truncated or damaged: it has {len(values)} numbers, and should have {count}")
    return values


def _range(name: str, base: float, last: float, step: float, limit: SizeLimit) -> NDArray[Any]:
    steps = (last - base) / step + 1e-10 if step else last - 1  # with a step of 0, Octave saves the length
    if not all(map(math.isfinite, (base, step, steps))):
        raise InputError(f"{name} is a range without an end")
    limit.check(name, steps + 1)
    with np.errstate(over="ignore"):
        return base + step * np.arange(max(math.floor(steps) + 1, 0))[None]


def _scattered(name: str, shape: tuple[int, ...], places: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    """Return the matrix that has these values at these 1-based rows and columns."""
    if len(shape) != 2 or not ((places >= 1) & (places <= np.array(shape)[:, None])).all():
        raise InputError(f"{name} is damaged: an entry lies outside its shape {shape}")
    dense = np.zeros(shape, values.dtype)
    dense[tuple(places.astype(np.intp) - 1)] = values
    return dense
