"""Which code is running."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.3.0"
"""The release. ``pyproject.toml`` and the manual read it here, and a test compares ``CITATION.cff`` with it."""
SOURCES = (".py", ".m")


@functools.cache
def package_files() -> dict[str, bytes]:
    """Return the package's source and data by their relative paths, as they were at the first call."""
    package = Path(__file__).parents[1]
    names = (path.relative_to(package) for path in package.rglob("*") if path.suffix in (*SOURCES, ".md"))
    return {name.as_posix(): (package / name).read_bytes() for name in names if "/." not in f"/{name.as_posix()}"}


@functools.cache
def code_version() -> str:
    """Return the release and a hash of the package's source, as ``<release>+1f2e3d4c5b6a``.

    Each stored row records it. It is not part of any id, so a new release goes on using the rows of an older one.
    """
    digest = hashlib.sha256()
    for name, content in sorted(package_files().items()):
        if name.endswith(SOURCES):
            digest.update(name.encode() + b"\0" + content.replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()[:12]}"
