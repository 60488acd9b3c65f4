"""What a figure depends on besides its data. This module does not import matplotlib, which is slow to load."""

import contextlib
import importlib.metadata
import os
import sys
from pathlib import Path


def drawing_settings() -> list[object]:
    """Return matplotlib's version, the user's ``matplotlibrc`` files, and the settings changed in this process."""
    found: list[object] = [importlib.metadata.version("matplotlib")]
    home, named = Path(os.path.expanduser("~")), os.environ.get("MATPLOTLIBRC", "")
    folders: list[str | Path] = ["", named, os.environ.get("MPLCONFIGDIR", ""), home / ".matplotlib"]
    folders += [Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config", "matplotlib")]
    folders += [Path(os.environ.get("LOCALAPPDATA", ""), "matplotlib")]
    for path in (Path(named), *(Path(folder, "matplotlibrc") for folder in folders)):
        with contextlib.suppress(OSError):
            found.append(path.read_bytes() if path.is_file() else None)
    if loaded := sys.modules.get("matplotlib"):
        now, at_import = loaded.rcParams, loaded.rcParamsOrig
        names = (name for name in now if not name.startswith("backend"))  # to read the backend would choose one
        found += [(name, now[name]) for name in names if repr(now[name]) != repr(at_import[name])]
    return found
