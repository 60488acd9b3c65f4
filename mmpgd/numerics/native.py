"""Control over native code: loops compiled by Numba on first use, and the BLAS thread count."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_dispatchers: list[Any] = []


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a loop at its first call, so that importing the package does not import Numba.

    The loops may reorder sums, as BLAS does, but keep NaN and infinity. ``__wrapped__`` is the plain function.
    """

    @functools.cache
    def dispatcher() -> Any:
        import numba

        from mmpgd.numerics.compiled_cache import CheckedFiles

        if getattr(numba.config, "DISABLE_JIT", False):
            _warn_of_plain_python()
            return np.errstate(all="ignore")(function)  # compiled code does not warn either
        options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
        try:
            result: Any = numba.njit(cache=True, **options)(function)
            result._cache._cache_file = CheckedFiles(result._cache)
        except (RuntimeError, AttributeError):  # no folder is writable, or this Numba has another cache
            result = numba.njit(**options)(function)
        _dispatchers.append(result)
        return result

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        result: T = dispatcher()(*arguments, **keywords)
        return result

    return call


@functools.cache
def _warn_of_plain_python() -> None:
    logging.getLogger("mmpgd").warning(
        "NUMBA_DISABLE_JIT is set, so the built-in detectors run as plain Python. Their times will be far too long."
    )


def compilations() -> int:
    """Count the loops compiled or loaded so far. A timing across which this changes is void."""
    return sum(len(dispatcher.overloads) for dispatcher in _dispatchers)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def forget_thread_pools() -> None:
    """Let ``one_thread`` look for thread pools again, after a library with one of its own has been imported."""
    _thread_pools.cache_clear()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread. At these sizes NumPy's and SciPy's thread pools only slow each other down."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


@contextlib.contextmanager
def threads_kept() -> Iterator[None]:
    """Put back the thread counts of BLAS and OpenMP."""
    before = [(pool, pool.num_threads) for pool in _thread_pools().lib_controllers]
    try:
        yield
    finally:
        for pool, count in before:
            if pool.num_threads != count:
                pool.set_num_threads(count)
