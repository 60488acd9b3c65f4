"""Lists of names, files and detectors on the command line."""

import os
import re
from collections.abc import Callable, Collection, Iterable

from mmpgd.sweep.detector_text import BUILT_IN
from mmpgd.validation import InputError, find_name, match_name

MOST_COMMAS = 20
"""In one file name or label."""
_OPTIONS = r"""(?::(?:=\s*(?:'[^']*'|"[^"]*"|\[[^]]*])|[^,])*+)?"""
"""A detector's options, with commas only inside a value's quotes or brackets."""


def unwrapped(text: str) -> str:
    """Drop the brackets around a list, and the quotes that Windows' shell passes on."""
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] in "'\"" and text.count(text[0]) == 2 and text[1] in "[({":
        text = text[1:-1]
    for _ in range(3):
        if text[:1] + text[-1:] in ("[]", "()", "{}"):
            text = text[1:-1].strip()
    return text


def names(kind: str, texts: Iterable[str], known: Collection[str]) -> list[str]:
    """Return the known names that a repeated flag lists, each once.

    >>> names("format", ["[CSV mat]", "csv,"], ["csv", "mat"])
    ['csv', 'mat']
    """
    words = [word for text in texts for word in re.findall(r"""[^\s,;'"]+""", unwrapped(text))]
    return list(dict.fromkeys(match_name(kind, word, known) for word in words or [""]))


def file_names(text: str) -> list[str]:
    """Split at the commas that are not part of an existing file's name."""
    return _items(text, _is_file)


def names_a_file(text: str) -> bool:
    """Say whether a list holds the name of an existing file."""
    return any(map(_is_file, file_names(text)))


def detector_names(texts: Iterable[str], labels: Collection[str]) -> list[str]:
    """Split ``--detectors``. The ``labels`` of a script's own detectors, and files' names, stay whole.

    >>> detector_names(["cwo somp,", "mm-pgd:iterations=5, MINE (a, b)"], ["mine (a, b)"])
    ['cwo', 'somp', 'mm-pgd:iterations=5', 'mine (a, b)']
    """

    def is_whole(text: str) -> bool:
        script = re.fullmatch(rf"(.+?\.(?:[mM]|py))\s*{_OPTIONS}", text)
        return bool(find_name(text, labels) or (script and _is_file(script[1])))

    def is_known(word: str) -> bool:
        return is_whole(word) or bool(find_name(word.partition(":")[0], BUILT_IN))

    found = []
    for item in (item for text in texts for item in _items(text, is_whole)):
        several = not (" " in item and is_whole(item) and not re.search(r"\.(m|py):", item)) and all(
            map(is_known, item.split())
        )
        found += item.split() if several else [item]
    return [name if name in BUILT_IN else find_name(name, labels) or name for name in found]


def _is_file(name: str) -> bool:
    return "\0" not in name and os.path.isfile(os.path.expanduser(name))


def _items(text: str, is_whole: Callable[[str], bool]) -> list[str]:
    """Split at commas. Brackets are taken for a list's only if that loses no item that ``is_whole`` knows."""
    plain, bare = _split(text, is_whole), _split(unwrapped(text), is_whole)
    items = plain if sum(map(is_whole, plain)) > sum(map(is_whole, bare)) else bare
    if not items:
        raise InputError(f"the list {text!r} is empty")
    return items


def _split(text: str, is_whole: Callable[[str], bool]) -> list[str]:
    pieces, items, start = text.split(","), [], 0
    while start < len(pieces):
        ends = range(min(len(pieces), start + 1 + MOST_COMMAS), start, -1)
        end = next((end for end in ends if is_whole(",".join(pieces[start:end]).strip())), start + 1)
        item, start = ",".join(pieces[start:end]).strip(), end
        quoted = len(item) > 1 and item[0] == item[-1] in "'\"" and not is_whole(item)
        items.append(item[1:-1] if quoted else item)
    return list(filter(None, items))
