"""A module of the user's as its file has it, and whether that is what Python has loaded."""

import ast
import functools
import hashlib
import importlib.machinery
import itertools
import logging
import types
import warnings
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mmpgd.plugins.bytecode import digest_of, nested, read

log = logging.getLogger("mmpgd")
_first_seen: weakref.WeakKeyDictionary[types.ModuleType, tuple[object, "Source"]] = weakref.WeakKeyDictionary()
_warned: set[tuple[str, str]] = set()


@dataclass(frozen=True, eq=False)
class Source:
    """A file's content.

    Args:
        digest: a hash of all its code. Comments, docstrings, layout and the order of functions do not count.
        code: what importing it runs, or None if it is not valid Python.
    """

    text: bytes
    digest: str
    code: types.CodeType | None


def source_at(file: str) -> Source:
    """Read a file. One that is gone counts as empty."""
    try:
        return _parsed(Path(file).read_bytes(), file.endswith(".py"))
    except OSError:
        return _parsed(b"", False)


def source_of(module: types.ModuleType) -> tuple[Source, str]:
    """Return a loaded module's source, and its digest. Warn if the file has been edited since the import.

    It is the loaded code that runs, so the file counts as it was when the module was first met. If that was already
    too late, the digest covers the loaded functions as well.
    """
    file, spec = str(module.__file__), vars(module).get("__spec__")
    now = source_at(file)
    seen_spec, source = _first_seen.get(module, (None, now))
    if seen_spec is not spec or (_differing(module, source) and not _differing(module, now)):  # it was reloaded
        source = now
    _first_seen[module] = spec, source
    differing = _differing(module, source)
    if (source.digest != now.digest or differing) and (file, now.digest) not in _warned:
        _warned.add((file, now.digest))
        log.warning(
            "%s was edited after it was imported, so the EARLIER code runs. "
            "To run the edit, reload it (importlib.reload) and make the detector anew, or restart Python.",
            file,
        )
    return source, digest_of(source.digest, differing) if differing else source.digest


@functools.lru_cache(maxsize=2048)
def _parsed(text: bytes, is_python: bool) -> Source:
    try:
        if is_python:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text)
                imported = ast.Module([node for node in tree.body if not _only_as_script(node)], [])
                code = compile(imported, "", "exec", dont_inherit=True)
            return Source(text, digest_of(ast.dump(_essence(tree))), code)
    except (SyntaxError, ValueError, RecursionError):
        pass
    return Source(text, hashlib.sha256(text).hexdigest()[:16], None)


def _only_as_script(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and not node.orelse and ast.unparse(node.test) == "__name__ == '__main__'"


def _essence(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        for field, body in ast.iter_fields(node):
            if field in ("body", "orelse", "finalbody") and isinstance(body, list):
                runs = itertools.groupby((item for item in body if not _is_remark(item)), _is_plain_function)
                body[:] = [
                    item for plain, run in runs for item in (sorted(run, key=lambda f: f.name) if plain else run)
                ]
        if isinstance(node, ast.Constant):
            node.kind = None
    return tree


def _is_remark(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_plain_function(node: ast.stmt) -> bool:
    """Say whether a statement defines a function, and runs nothing whose order could matter."""
    if not isinstance(node, ast.FunctionDef) or node.decorator_list:
        return False
    return all(isinstance(value, ast.Constant | None) for value in [*node.args.defaults, *node.args.kw_defaults])


def _differing(module: types.ModuleType, source: Source) -> list[str]:
    """Return the digests of the module's loaded functions that the source does not define."""
    if source.code is None or type(vars(module).get("__loader__")) is not importlib.machinery.SourceFileLoader:
        return []  # pytest and other import hooks rewrite the code
    written = set(nested(source.code))
    loaded = [
        code
        for code in _functions(module, module.__name__)
        if code.co_filename == module.__file__ and code not in written
    ]
    return sorted({read(code).digest for code in loaded} - {read(code).digest for code in written}) if loaded else []


def _functions(owner: object, module: str) -> Iterator[types.CodeType]:
    for value in list(vars(owner).values()):
        if isinstance(value, types.FunctionType):
            yield value.__code__
        elif isinstance(value, type) and value.__module__ == module and not isinstance(owner, type):
            yield from _functions(value, module)
