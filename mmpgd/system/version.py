"""Which code is running."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.1.0"
SOURCES = (".py", ".m")


@functools.cache
def package_files() -> dict[str, bytes]:
    """Return the package's source and data by their relative paths, as they were at the first call."""
    package = Path(__file__).parents[1]
    names = (path.relative_to(package) for path in package.rglob("*") if path.suffix in (*SOURCES, ".md"))
    return {name.as_posix(): (package / name).read_bytes() for name in names if "/." not in f"/{name.as_posix()}"}


@functools.cache
def code_version() -> str:
    """Return the release and a hash of the package's source, such as ``0.1.0+1f2e3d4c5b6a``."""
    digest = hashlib.sha256()
    for name, content in sorted(package_files().items()):
        if name.endswith(SOURCES):
            digest.update(name.encode() + b"\0" + content.replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()[:12]}"
