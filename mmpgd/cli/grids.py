"""The values of ``--axis`` and ``--set``: lists and ranges, written as in MATLAB or Python. Nothing is evaluated."""

import enum
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

from mmpgd.cli.lists import file_names, names_a_file, unwrapped
from mmpgd.sweep.detector_text import parse_value
from mmpgd.sweep.grid import Names, is_option, names_in
from mmpgd.validation import InputError, find_name

MOST_VALUES = 10_000
MOST_POINTS = 100_000
_ITEM = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,;'"/\\]{0,200}[/\\][^,;]*|[^\s,;]+))\s*([,;]?)""")
"""Quoted text, a path or a word, and the separator after it."""
_TUPLE = re.compile(r"[(\[]([^][()]*)[)\]]")


class Takes(enum.Enum):
    """What a field takes. This decides which of the words that are typed for it stay text."""

    NUMBERS = enum.auto()
    """Numbers, in quotes or not. ``rayleigh`` is the Rician factor ``-inf``, and ``none`` is None."""
    ANYTHING = enum.auto()
    """Numbers, ``true``, ``false`` and ``none``. Any other word is text, and so is all that stands in quotes."""
    MATLAB_VALUES = enum.auto()
    """The same, but ``none`` is text too, since MATLAB has no such value."""
    TEXT = enum.auto()
    """Only text, so ``007`` stays as it is."""


def parse_settings(
    texts: Iterable[str],
    fields: Collection[str],
    *,
    files: Collection[str] = ("channels",),
    takes: Mapping[str, Takes] | None = None,
) -> dict[Any, list[Any]]:
    """Read ``field=grid`` texts. The values of a field that is named twice add up, and each is kept once.

    Fields that move together are written ``a,b=(1,2),(3,4)``, or as MATLAB's matrix ``a,b=[1 2; 3 4]``.

    Args:
        fields: the scenario's fields. There are none for a ``.m`` file, which has whatever fields are named.
        files: the fields that take files' names.
        takes: what the fields of a user's scenario take. A detector's option takes anything.
    """
    settings: dict[Names, dict[object, Any]] = {}

    def read(field: str, grid: str) -> list[Any]:
        if field in files or (field == "pilots" and names_a_file(grid)):
            return file_names(grid)
        usual = Takes.ANYTHING if is_option(field) else Takes.NUMBERS if fields else Takes.MATLAB_VALUES
        return parse_grid(grid, (takes or {}).get(field, usual))

    for text in texts:
        name, equals, grid = (part.strip() for part in text.partition("="))
        if not (name and equals and grid):
            raise InputError(f"cannot read {text!r}: write field=value, field=value,value or field=start:step:stop")
        names = [find_name(one, fields) or one for one in (part.strip(" '\"") for part in unwrapped(name).split(","))]
        field: Names = tuple(names) if len(names) > 1 else names[0]
        try:
            values = _tuples(grid, names, read) if len(names) > 1 else read(names[0], grid)
        except InputError as error:
            raise InputError(f"{','.join(names)}: {error}") from None
        for value in values:
            settings.setdefault(field, {}).setdefault((isinstance(value, bool), value), value)
    if (points := math.prod(map(len, settings.values()))) > MOST_POINTS:
        raise InputError(f"{' × '.join(names_in(settings))} make {points:,} points, and the most is {MOST_POINTS:,}")
    return {field: list(values.values()) for field, values in settings.items()}


def parse_range(text: str) -> tuple[str, dict[str, Any]]:
    """Read a field with its ``low``, its ``high`` and perhaps its ``step``, which stands between them.

    >>> parse_range("snr_db=[-20, 1e1]"), parse_range("n_antennas=4:4:64")[1]
    (('snr_db', {'low': -20, 'high': 10}), {'low': 4, 'step': 4, 'high': 64})
    """
    name, _, ends = (part.strip() for part in text.partition("="))
    parts = re.split(r"\s*(?:[:,]|\.\.+|\s)\s*", unwrapped(ends).strip())
    if not (name and all(parts) and (len(parts) == 2 or len(parts) - 1 == ends.count(":") == 2)):
        raise InputError(f"--smallest takes field=low:high or field=low:step:high, not {text!r}")
    keys = ("low", "step", "high") if len(parts) == 3 else ("low", "high")
    return name, {key: parse_grid(part)[0] for key, part in zip(keys, parts, strict=True)}


def _tuples(text: str, names: list[str], read: Callable[[str, str], list[Any]]) -> list[Any]:
    """Read a tuple for each pair of inner brackets, or else for each row of a matrix."""
    rows = _TUPLE.findall(text) if ";" not in text or len(_TUPLE.findall(text)) > 1 else []
    if re.sub(r"[][(){},;\s]", "", _TUPLE.sub("", text)) or not rows:
        rows = unwrapped(text).strip("; ").split(";")
    found = []
    for row in rows:
        items = [item[0].strip().rstrip(",;") for item in _ITEM.finditer(row)]
        values = [value for name, item in zip(names, items, strict=False) for value in read(name, item)]
        if not len(items) == len(values) == len(names):
            example = ",".join(f"({','.join(str(i + j) for i in range(len(names)))})" for j in (1, 1 + len(names)))
            raise InputError(
                f"these move together, so each tuple needs {len(names)} values, unlike {row.strip()[:80]!r}. "
                f"Write them like '{','.join(names)}={example}'"
            )
        found.append(tuple(values))
    return found


def parse_grid(text: str, takes: Takes = Takes.NUMBERS) -> list[Any]:
    """Read values and ``start:step:stop`` ranges, between commas, semicolons or spaces, in brackets or not.

    >>> parse_grid("[-10 -5, 0:0.1:0.3, 1e3, rayleigh,]")
    [-10, -5, 0.0, 0.1, 0.2, 0.3, 1000, -inf]
    """
    rest = ":".join(part.strip() for part in unwrapped(text).split(":"))
    values: list[Any] = []
    position = 0
    while position < len(rest) or not values:
        item = _ITEM.match(rest, position)
        if item is None:
            raise InputError(f"a value is missing in {text[:80]!r}: write field=value, or field=value,value")
        single, double, word, _ = item.groups()
        typed = word.strip() if word else single or double or ""
        if _stays_text(typed, takes, quoted=not word):
            values.append(typed)
        else:
            values += _values(typed) if word else [_value(typed)]
        position = item.end()
        if len(values) > MOST_VALUES:
            raise InputError(f"a grid has at most {MOST_VALUES:,} values")
    return values


def _stays_text(word: str, takes: Takes, *, quoted: bool) -> bool:
    if takes in (Takes.NUMBERS, Takes.TEXT):
        return takes is Takes.TEXT
    return quoted or word.lower() == "rayleigh" or (word.lower() == "none" and takes is Takes.MATLAB_VALUES)


def _value(word: str) -> Any:
    number = parse_value(word.replace("\N{EN DASH}", "-"))
    if isinstance(number, str):
        return word
    if isinstance(number, float) and "e" in word.lower() and number.is_integer() and abs(number) < 2**53:
        return int(number)
    return number


def _values(word: str) -> list[Any]:
    parts = [_value(part) for part in word.split(":", 3)]
    numbers = [part for part in parts if type(part) in (int, float)]
    if len(parts) == 1 or len(numbers) + parts.count("") < len(parts):
        return [_value(word)]
    if len(parts) > 3 or len(numbers) < len(parts) or not all(abs(number) < 1e300 for number in numbers):
        raise InputError(f"cannot read the range {word[:80]!r}: write start:step:stop, with finite numbers")
    return _range(numbers[0], numbers[1] if len(numbers) == 3 else 1, numbers[-1])


def _range(start: float, step: float, stop: float) -> list[float]:
    """Count in exact fractions of the decimals as typed, so that 0:0.1:1 holds 0.3 and not 0.30000000000000004."""
    first, stride, last = (Fraction(repr(number)) for number in (start, step, stop))
    slack = Fraction(1, 10**9)  # of a step, for a step such as 0.6666666666666667
    steps = math.floor((last - first) / stride + slack) if stride else -1
    if steps < (first != last):
        # Python's order gives a range of at most one value here. MATLAB would take it without a word.
        raise InputError(
            f"{start}:{step}:{stop} cannot step from {start} to {stop} by {step}. "
            "A range is start:step:stop, as in MATLAB, with the step in the middle"
        )
    if steps >= MOST_VALUES:
        raise InputError(f"{start}:{step}:{stop} has more than the {MOST_VALUES:,} values that a grid may have")
    exact = [first + index * stride for index in range(steps + 1)]
    if abs(exact[-1] - last) <= slack * abs(stride):
        exact[-1] = last
    whole = isinstance(start, int) and isinstance(step, int)
    return [round(value) if whole else float(value) for value in exact]
