"""Which files are the user's own, and where a module's file is. Nothing here imports a module of the user's."""

import collections
import functools
import importlib.util
import os
import pkgutil
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path

MOST_FOLDERS = 2000
_PACKAGE = Path(__file__).resolve().parents[1]
_NO_CODE = {"__pycache__", "site-packages", "dist-packages", "node_modules", "mlruns", "mlartifacts"}
_RESULTS = re.compile(r"(.*[-_ ])?results?([-_ 0-9].*)?", re.IGNORECASE)


def find(name: str) -> ModuleSpec | None:
    """Say what ``import name`` would load."""
    if name in sys.modules:
        spec: ModuleSpec | None = getattr(sys.modules[name], "__spec__", None)
        return spec
    parent = name.rpartition(".")[0]
    try:
        if not parent:
            return importlib.util.find_spec(name)
        folders = getattr(sys.modules.get(parent), "__path__", None)
        folders = folders or getattr(find(parent), "submodule_search_locations", None) or ()
        specs = [finder.find_spec(name) for finder in map(pkgutil.get_importer, folders) if finder]
    except (ImportError, ValueError):
        return None
    return min(filter(None, specs), key=lambda found: found.loader is None, default=None)  # a bare folder comes last


@functools.cache
def is_users(place: str) -> bool:
    """Tell a file or folder of the user's from one of Python, mmpgd or an installed library.

    A pure-Python package that was installed from a folder, as by ``pip install .``, is the user's.
    """
    path = Path(place).resolve()
    if path.is_relative_to(_PACKAGE):
        return False
    for folder in path.parents:
        if (theirs := _installed_in(folder)).keys() and (top := path.relative_to(folder).parts[0]) in theirs:
            return theirs[top]
        if folder.name in ("site-packages", "dist-packages") or folder in _libraries():
            return False
    return True


@functools.cache
def _libraries() -> set[Path]:
    folders = [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), site.getusersitepackages()]
    folders += [os.path.join(sys.base_prefix, "DLLs"), *site.getsitepackages()]
    return {Path(folder).resolve() for folder in folders if Path(folder).name != Path(sys.prefix).name}


@functools.cache
def _installed_in(folder: Path) -> dict[str, bool]:
    """Map what pip has put in a folder to whether it is the user's. In Python's own folders, list only the user's."""
    found: dict[str, bool] = {}
    pattern = "*.dist-info/direct_url.json" if folder in _libraries() else "*.dist-info/RECORD"
    try:
        for about in (path.parent for path in folder.glob(pattern)):
            files = [line.split(",")[0] for line in (about / "RECORD").read_text("utf-8").splitlines()]
            origin, installer = (_text(about / name) for name in ("direct_url.json", "INSTALLER"))
            own = '"dir_info"' in origin and "conda" not in installer
            own = own and not any(file.endswith((".so", ".pyd")) or "__editable__" in file for file in files)
            found |= dict.fromkeys((file.split("/")[0] for file in files), own)
    except (OSError, ValueError):
        pass
    return found


def _text(path: Path) -> str:
    return path.read_text("utf-8") if path.exists() else ""


def folders_below(roots: Iterable[Path]) -> Iterator[tuple[Path, list[Path]]]:
    """Yield the folders that may hold code, each with its files, nearest first, and at most ``MOST_FOLDERS``.

    Hidden folders, environments and results folders are left out.
    """
    queue, seen = collections.deque((root, True) for root in roots), set[Path]()
    while queue and len(seen) < MOST_FOLDERS:
        folder, is_root = queue.popleft()
        try:
            entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
            names = {path.name for path in entries}
            if folder.resolve() in seen or (not is_root and _holds_no_code(folder.name, names)):
                continue
            seen.add(folder.resolve())
            queue += [(path, False) for path in entries if path.is_dir()]
            files = [path for path in entries if path.is_file()]
        except OSError:
            continue
        yield folder, files


def _holds_no_code(name: str, entries: set[str]) -> bool:
    ours = entries & {"sweeps", "trials", "studies"} and len(entries & {"sweeps", "trials", "studies", "tables"}) > 1
    return bool(ours or name in _NO_CODE or _RESULTS.fullmatch(name) or entries & {"pyvenv.cfg", "conda-meta"})
