"""Keeping Python's garbage collector out of the imports of large libraries."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Collect no reference cycles within this block.

    An import makes many objects and almost no garbage, so the collector searches them again and again in vain. That is
    a third of the time of importing MLflow. Never enclose a user's code, whose cycles may hold much memory.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
