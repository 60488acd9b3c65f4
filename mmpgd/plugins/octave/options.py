"""A ``.m`` detector as text: ``code/mine.m:sweeps=15:method=fast``. Paths and values stay data."""

import math
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmpgd.validation import InputError

Value = bool | float | str | tuple[float, ...] | None
_NEXT_OPTION = r"(?=:\s*[^\W\d][\w-]*\s*=|\Z)"
_OPTION = re.compile(
    rf""":\s*([^\W\d][\w-]*)\s*=\s*(?:'([^']*)'\s*{_NEXT_OPTION}|"([^"]*)"\s*{_NEXT_OPTION}|(.*?){_NEXT_OPTION})""",
    re.DOTALL,
)
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf)", re.IGNORECASE)


def split(text: str) -> tuple[str, list[tuple[str, Value]]] | None:
    """Return the path and the options, or None if the text names no ``.m`` file.

    >>> split("my code/a.m:n=1e2:w=[1 2]:note='a:b=c':mode=Fast")
    ('my code/a.m', [('n', 100.0), ('w', (1.0, 2.0)), ('note', 'a:b=c'), ('mode', 'Fast')])
    """
    text = text.strip()
    ends = [found.start() + 2 for found in re.finditer(r"\.[mM] *(?::|\Z)", text)]
    if not ends:
        return None
    end = next((end for end in ends[:20] if os.path.isfile(os.path.expanduser(text[:end].replace("\0", "")))), ends[0])
    rest = text[end:].lstrip()
    return text[:end], [] if rest == ":" else list(_options(rest))


def _options(text: str) -> Iterator[tuple[str, Value]]:
    at = 0
    while at < len(text):
        found = _OPTION.match(text, at)
        if found is None:
            raise InputError(f"cannot read the options {text!r}: write them like mine.m:sweeps=15:method=fast")
        name, single, double, bare = found.groups()
        yield name, (single or double or "") if bare is None else _value(bare.strip())
        at = found.end()


def _value(text: str) -> Value:
    plain = text.replace("−", "-")
    if _NUMBER.fullmatch(plain):
        return float(plain)
    if plain[:1] + plain[-1:] == "[]":
        items = plain[1:-1].replace(",", " ").split()
        if all(map(_NUMBER.fullmatch, items)):
            return tuple(map(float, items))
    words: dict[str, Value] = {"true": True, "false": False, "none": None}
    return words.get(text.lower(), text)


def checked(name: str, value: object) -> Value:
    """Return an option's value in the form that is sent, and that the id covers."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if value is None or isinstance(value, bool | str):
        return value
    items: list[Any] = list(value) if isinstance(value, list | tuple | range) else [value]
    if not all(isinstance(item, int | float) and (abs(item) < 1e308 or abs(item) == math.inf) for item in items):
        raise InputError(f"the option {name} must be a number, a list of numbers, text, true or false, not {value!r}")
    numbers = tuple(float(item) + 0.0 for item in items)
    return numbers[0] if len(numbers) == 1 else numbers or None


def written(value: Value) -> str:
    """Return a value as a label has it, which ``split`` reads as the same value."""
    if isinstance(value, tuple):
        return f"[{' '.join(map(written, value))}]"
    if isinstance(value, str):
        plain = value == value.strip() and _value(value) == value and not re.search(r":\s*[\w-]+\s*=", value)
        quote = "'" if "'" not in value else '"'
        text = value if plain and not re.fullmatch(r"'[^']*'|\"[^\"]*\"", value) else quote + value + quote
        return text if text.isprintable() else ascii(value)
    return repr(value).lower().removesuffix(".0")
