"""Checksums for Numba's cache on disk. Without them, a damaged file fails every later call, or runs as machine code."""

import contextlib
import hashlib
import pickle
from typing import Any

from numba.core import caching, serialize

from mmpgd.numerics import frozen_values


class CheckedFiles:
    """Reads and writes a function's cache files. Whatever cannot be read whole, or saved, is compiled again.

    So is a loop whose file has changed, or a constant or function that it takes from another module.
    """

    def __init__(self, cache: Any) -> None:
        self._stamp = cache._impl.locator.get_source_stamp(), frozen_values.checksum(cache._py_func)
        self._files: Any = caching.IndexDataCacheFile(  # type: ignore[no-untyped-call]
            cache.cache_path, f"{cache._impl.filename_base}.checked", self._stamp
        )

    def load(self, key: object) -> object:
        """Return the code that was saved under a key, or None."""
        try:
            if (saved := self._files.load(key)) is None:
                return None
            digest, content = saved
            if digest == hashlib.sha256(content).digest():
                saved_key, code = pickle.loads(content)
                return code if saved_key == (self._stamp, key) else None  # two processes may have chosen one file name
        except Exception:
            self.flush()
        return None

    def save(self, key: object, code: object) -> None:
        """Save code with its checksum."""
        content = serialize.dumps(((self._stamp, key), code))  # type: ignore[no-untyped-call]
        with contextlib.suppress(Exception):
            self._files.save(key, (hashlib.sha256(content).digest(), content))

    def flush(self) -> None:
        """Forget all code."""
        with contextlib.suppress(OSError):
            self._files.flush()
