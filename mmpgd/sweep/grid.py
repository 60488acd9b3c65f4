"""The arguments ``axis``, ``panels`` and ``fixed`` of a sweep: names with their values, and all their combinations.

A name is a scenario's field, or a detector's option such as ``mm-pgd.iterations``. Names in a tuple move together, and
their values are tuples too.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from mmpgd.sweep.fields import to_stored
from mmpgd.sweep.rounding import meant
from mmpgd.sweep.scenario_choice import as_list
from mmpgd.validation import InputError

Names = str | tuple[str, ...]
Grid = dict[Names, tuple[Any, ...]]


def is_option(name: str) -> bool:
    """Say whether a name stands for a detector's option. No field of a scenario has a dot in its name."""
    return "." in name


def names_in(keys: Iterable[Names]) -> list[str]:
    """List the single names.

    >>> names_in(["snr_db", ("n_devices", "pilot_length")])
    ['snr_db', 'n_devices', 'pilot_length']
    """
    names = [name for key in keys for name in (key if isinstance(key, tuple) and key else [key])]
    if wrong := [name for name in names if not isinstance(name, str)]:
        raise InputError(f"a field's name must be text, or a tuple of such names, not {wrong[0]!r}")
    return [str(name) for name in names]


def checked(
    given: Mapping[Any, Iterable[Any]],
    exact: Callable[[str], str],
    values_of: Callable[[str, Iterable[Any]], tuple[Any, ...]],
) -> Grid:
    """Return a grid with its exact names and its checked values.

    Args:
        exact: returns the exact spelling of a name.
        values_of: checks the values of one name.
    """
    grid: Grid = {}
    for key, values in given.items():
        if isinstance(key, str):
            grid[exact(key)] = values_of(exact(key), values)
            continue
        names, rows = tuple(map(exact, key)), [_row(key, row) for row in as_list(", ".join(key), values)]
        columns = [
            [values_of(name, [value])[0] for value in meant(column)]
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        ]
        grid[names if len(names) > 1 else names[0]] = tuple(zip(*columns, strict=True) if names[1:] else columns[0])
    return grid


def _row(names: tuple[str, ...], row: Any) -> tuple[Any, ...]:
    values = tuple(row) if isinstance(row, Iterable) and not isinstance(row, str | Mapping) else (row,)
    if len(values) != len(names):
        raise InputError(
            f"{', '.join(names)} move together, so each tuple needs {len(names)} values, "
            f"but {row!r:.80} has {len(values)}"
        )
    return values


def check_first_differs(axis: Grid) -> None:
    """Refuse an axis on which two different tuples would be drawn at one place."""
    for names, rows in axis.items():
        seen: dict[object, list[object]] = {}
        for row in rows if isinstance(names, tuple) else ():
            first, *others = map(to_stored, row)
            if seen.setdefault(first, others) != others:
                raise InputError(
                    f"{names[0]} is drawn on the axis, but has the value {first} twice. "
                    "Put a name first whose values all differ, or make panels."
                )


def combinations(grid: Grid) -> Iterator[dict[str, Any]]:
    """Yield each combination of the keys' values, by single names. The last key changes fastest.

    >>> list(combinations({"a": (1,), ("b", "c"): ((2, 3), (4, 5))}))
    [{'a': 1, 'b': 2, 'c': 3}, {'a': 1, 'b': 4, 'c': 5}]
    """
    for chosen in itertools.product(*grid.values()):
        rows = (value if isinstance(key, tuple) else [value] for key, value in zip(grid, chosen, strict=True))
        yield dict(zip(names_in(grid), itertools.chain(*rows), strict=True))


def overridden(old: Grid, new: Mapping[Names, Sequence[Any]]) -> Grid:
    """Give names new values. New values for the first name of a tuple pick some of its tuples.

    >>> overridden({("a", "b"): ((1, 2), (3, 4)), "c": (5,)}, {"a": [3], "c": [6, 7]})
    {('a', 'b'): ((3, 4),), 'c': (6, 7)}
    """
    grid, given = dict(old), {key: tuple(values) for key, values in new.items()}
    for key, rows in old.items():
        touched = [name for name in names_in([key]) if name in names_in(given)]
        if key in given or not touched:
            continue
        if len(touched) == len(names_in([key])):
            del grid[key]
        elif touched == [key[0]] and set(given.get(key[0], [...])) <= {row[0] for row in rows}:
            wanted = given.pop(key[0])
            grid[key] = tuple(row for row in rows if row[0] in wanted)
        else:
            raise InputError(
                f"{', '.join(key)} move together in this sweep, so give new values for all of them: "
                f"'{','.join(key)}=({','.join(str(to_stored(value)) for value in rows[0])}),(...)'"
            )
    return grid | given
