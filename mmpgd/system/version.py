"""Which code is running."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.1.0"


@functools.cache
def code_version() -> str:
    """Return the release and a hash of the package's source, such as ``0.1.0+1f2e3d4c5b6a``."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if "/." not in f"/{name}":
            digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()[:12]}"
