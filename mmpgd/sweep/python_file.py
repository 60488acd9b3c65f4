"""A detector in a Python file, as text: ``mine.py:matched:order=1``.

Loading it runs the file. So only text that the user has given comes here, and never a label from a results folder.
"""

import functools
import importlib.util
import os
import re
import sys
import traceback
import types
from pathlib import Path
from typing import Any

from mmpgd.plugins import locations
from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.plugins.isolation import seeded_construction
from mmpgd.plugins.options import option_names, with_options
from mmpgd.sweep.detector_text import parse_value
from mmpgd.validation import InputError, match_name

TEXT = re.compile(r"(?P<path>.+?\.py)\s*(?::\s*(?P<name>[^\W\d][\w.]*)\s*(?=:|\Z))?(?P<options>(?::.*)?)", re.DOTALL)


def names_python_file(text: str) -> bool:
    """Say whether text has this form. A ``.m`` file may have such text as the value of an option."""
    found = TEXT.fullmatch(text.strip())
    return found is not None and not re.search(r"\.[mM]\s*:|:[^\\/].*=", found["path"])


def detector_in_file(text: str) -> Any:
    """Return the function or object that the text names, with its options. A class is called to make the object."""
    found = TEXT.fullmatch(text.strip())
    assert found is not None
    path = Path(os.path.expanduser(found["path"].replace("\0", "")))
    if not os.path.isfile(path):
        raise InputError(f"the detector's file {found['path']} does not exist")
    module = _loaded(path.resolve())
    named = _member(module, found["name"], found["path"])
    settings = [part.partition("=") for part in found["options"].split(":") if part.strip()]
    if not all(equals for _, equals, _ in settings):
        raise InputError(f"cannot read the detector {text!r}: write it like mine.py:matched:order=1")
    options = tuple((key.strip(), parse_value(value)) for key, _, value in settings)
    detector = _made(named, options) if isinstance(named, type) else named
    if isinstance(named, type) or not options:
        return detector
    known = option_names(detector)
    return with_options(detector, {match_name(f"{found['name']} option", key, known): one for key, one in options})


def _loaded(path: Path) -> types.ModuleType:
    """Import a file as a script beside it would, so that both give the same id, and share their rows."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    for name in (path.stem.replace(".", "_") + "_" * count for count in range(100)):  # another file may have its name
        other = getattr(sys.modules.get(name), "__file__", None) or getattr(locations.find(name), "origin", None)
        if (other is None and name not in sys.modules) or (other and Path(other).resolve() == path):
            break
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            with seeded_construction():
                spec.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise_if_machine_fault(error, path.name)
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            line = f" in line {frames[-1].lineno}" if frames else ""
            advice = ". Put what it runs as a script under: if __name__ == '__main__'" * isinstance(error, SystemExit)
            raise InputError(
                f"{path.name} cannot be imported{line}: {type(error).__name__}: {error}{advice}"
            ) from error
    return sys.modules[name]


def _member(module: types.ModuleType, name: str | None, file: str) -> Any:
    own = [key for key, one in vars(module).items() if getattr(one, "__module__", "") == module.__name__]
    if name is None:
        if hasattr(module, "detect"):
            return module
        if len(own) != 1:
            raise InputError(f"name the detector in {file}, as in {file}:NAME. It defines: {', '.join(own)}")
    first, *rest = (name or own[0]).split(".")
    found = vars(module)[first if first in vars(module) else match_name(f"detector in {file}", first, own)]
    try:
        return functools.reduce(getattr, rest, found)
    except AttributeError as error:
        raise InputError(f"{file} has no {name}: {error}") from error


@functools.lru_cache(maxsize=64)
def _made(kind: type, options: tuple[tuple[str, object], ...]) -> Any:
    try:
        with seeded_construction():
            return kind(**dict(options))
    except Exception as error:
        raise_if_machine_fault(error, kind.__name__)
        given = ", ".join(f"{key}={value!r}" for key, value in options)
        raise InputError(f"{kind.__name__}({given}) cannot be made: {type(error).__name__}: {error}") from error
