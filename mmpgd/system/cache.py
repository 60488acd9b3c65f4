"""The user's cache folder, whose files can all be made again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Return ``$XDG_CACHE_HOME/mmpgd``, or else ``~/.cache/mmpgd``. It may not exist, and may not be writable."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mmpgd"
