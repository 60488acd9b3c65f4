"""What PyTorch, JAX, CuPy and Numba do behind a detector's calls: they queue work, compile, and keep a training mode.

Nothing here imports one of them. Each is used only if the user's code has loaded it.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmpgd.validation import in_memory

_listening: set[str] = set()
_compiled = 0
watched: set[str] = set()
"""The detectors whose layers have been looked at."""


def finished(answer: object) -> object:
    """Wait for all work that a library has only queued, and return a detector's answer with its numbers computed."""
    if isinstance(answer, list) or (hasattr(answer, "__array__") and not isinstance(answer, np.ndarray)):
        with contextlib.suppress(ValueError):  # the check of the answer names the cause
            answer = in_memory(answer)
    if (jax := sys.modules.get("jax")) and hasattr(jax, "live_arrays"):
        jax.block_until_ready(jax.live_arrays())
    if (cuda := sys.modules.get("torch.cuda")) and cuda.is_initialized():
        cuda.synchronize()
    if (mps := sys.modules.get("torch.backends.mps")) and mps.is_available():
        sys.modules["torch.mps"].synchronize()
    return answer


def preparations() -> tuple[int, ...]:
    """Count the imports and the compilations so far. A timing across which this changes is void."""
    if "jax" not in _listening and (monitoring := sys.modules.get("jax.monitoring")):
        _listening.add("jax")
        monitoring.register_event_duration_secs_listener(
            lambda name, *_, **__: _count() if "/compile/" in name else None
        )
    if "numba" not in _listening and (event := sys.modules.get("numba.core.event")):
        _listening.add("numba")
        methods = {"on_start": lambda *_: _count(), "on_end": lambda *_: None}
        event.register("numba:compile", type("Counter", (event.Listener,), methods)())
    counters = getattr(sys.modules.get("torch._dynamo.utils"), "counters", {})
    return len(sys.modules), _compiled, counters.get("stats", {}).get("unique_graphs", 0)


def _count() -> None:
    global _compiled
    _compiled += 1


@contextlib.contextmanager
def layers_in_training(detector_id: str) -> Iterator[set[str] | None]:
    """Collect the kinds of PyTorch layer that run in training mode, and that act otherwise after ``eval()``.

    Watching costs time, so a detector is watched only once. In its other calls this gives None.
    """
    module = sys.modules.get("torch.nn.modules.module")
    if module is None or detector_id in watched:
        yield None
        return
    watched.add(detector_id)
    found: set[str] = set()

    def look(layer: Any, _: object) -> None:
        if getattr(layer, "training", False) and _depends_on_mode(layer):
            found.add(getattr(layer, "original_name", type(layer).__name__))

    with module.register_module_forward_pre_hook(look), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*global hooks on modules")
        yield found


def _depends_on_mode(layer: Any) -> bool:
    if (graph := getattr(layer, "inlined_graph", None)) is not None:  # TorchScript runs its inner layers unseen
        return any(word in str(graph) for word in ("dropout", "batch_norm"))
    rate = getattr(layer, "p", getattr(layer, "dropout", None))
    if (isinstance(rate, int | float) and rate == 0) or not getattr(layer, "track_running_stats", True):
        return False
    inner = type(layer).__module__.startswith("torch.") and rate is not None and not isinstance(rate, int | float)
    return not inner and "training" in getattr(getattr(type(layer).forward, "__code__", None), "co_names", ())
