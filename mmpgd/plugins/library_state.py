"""The global state of libraries that users' code may load: their random generators, their threads and their settings.

Nothing here imports one of them. A library that is first imported inside a guarded call is taken in hand at that
moment, so the first call runs as every later one does.
"""

import contextlib
import decimal
import importlib.abc
import importlib.machinery
import operator
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from mmpgd.numerics.native import forget_thread_pools, one_thread, threads_kept

Seed = Callable[[str], int]
"""Gives the seed of the generator of this name."""
Setting = tuple[Callable[[Any], Any], Callable[[Any, Any], object]]
"""How to read a setting of a library, and how to write it."""


class Settings(dict[tuple[str, str], Any]):
    """By library and name, the settings that one call has changed, for a later call that continues it."""

    def apply(self) -> None:
        """Make them the process's own, but for its number of threads."""
        for (name, key), value in self.items():
            if key != "threads":
                _SETTINGS[name][key][1](sys.modules[name], value)


def _functions(read: str, write: str) -> Setting:
    reader, writer = operator.attrgetter(read), operator.attrgetter(write)
    return lambda library: reader(library)(), lambda library, value: writer(library)(value)


def _attribute(path: str) -> Setting:
    owner, _, name = path.rpartition(".")
    return operator.attrgetter(path), lambda library, value: setattr(operator.attrgetter(owner)(library), name, value)


def _jax_option(name: str) -> Setting:
    return operator.attrgetter(f"config.{name}"), lambda jax, value: jax.config.update(name, value)


_set_by_imports: set[str] = set()
"""The environment variables that a module has set while it was imported. They stay, since it is not imported again."""


def _environment() -> dict[str, str]:
    return {name: text for name, text in os.environ.items() if name not in _set_by_imports}


def _set_environment(wanted: dict[str, str]) -> None:
    for name in _environment().keys() - wanted.keys():
        del os.environ[name]
    os.environ.update({name: text for name, text in wanted.items() - os.environ.items() if name not in _set_by_imports})


_SETTINGS: dict[str, dict[str, Setting]] = {
    "os": {"environment": (lambda _: _environment(), lambda _, value: _set_environment(value))},
    "sys": {"recursion": _functions("getrecursionlimit", "setrecursionlimit")},
    "logging": {"disabled": (operator.attrgetter("root.manager.disable"), lambda logs, value: logs.disable(value))},
    "numpy": {"printing": (lambda np: np.get_printoptions(), lambda np, value: np.set_printoptions(**value))},
    "matplotlib": {  # as a plain dict, since reading the backend would choose one
        "all": (
            lambda matplotlib: {key: one for key, one in dict.items(matplotlib.rcParams) if key != "backend"},
            lambda matplotlib, value: dict.update(matplotlib.rcParams, value),
        )
    },
    "torch": {
        "gradients": _functions("is_grad_enabled", "set_grad_enabled"),
        "type": _functions("get_default_dtype", "set_default_dtype"),
        "device": (
            lambda torch: torch.get_default_device(),
            lambda torch, device: torch.set_default_device(None if device.type == "cpu" else device),
        ),
        "threads": _functions("get_num_threads", "set_num_threads"),
        "determinism": (
            lambda torch: (
                torch.are_deterministic_algorithms_enabled(),
                torch.is_deterministic_algorithms_warn_only_enabled(),
            ),
            lambda torch, value: torch.use_deterministic_algorithms(value[0], warn_only=value[1]),
        ),
        "cuDNN's determinism": _attribute("backends.cudnn.deterministic"),
        "cuDNN's benchmark": _attribute("backends.cudnn.benchmark"),
        "denormals": (lambda _: sys.float_info.min / 2 == 0, lambda torch, value: torch.set_flush_denormal(value)),
        "precision": _functions("get_float32_matmul_precision", "set_float32_matmul_precision"),
        "anomalies": _functions("is_anomaly_enabled", "set_anomaly_enabled"),
        "autocast": (
            lambda torch: torch.is_autocast_enabled("cpu"),
            lambda torch, value: torch.set_autocast_enabled("cpu", value),
        ),
    },
    "jax": {name: _jax_option(name) for name in ("jax_enable_x64", "jax_default_matmul_precision", "jax_debug_nans")},
    "mpmath": {"precision": _attribute("mp.prec")},
    "scipy.special": {"errors": (lambda special: special.geterr(), lambda special, value: special.seterr(**value))},
    "sklearn": {"all": (lambda sklearn: sklearn.get_config(), lambda sklearn, value: sklearn.set_config(**value))},
    "numba": {},
}
"""The libraries that are taken in hand, each with the settings that are put back."""


@contextlib.contextmanager
def held(seed: Seed, settings: Settings, *, on_every_device: bool) -> Iterator[None]:
    """Seed the libraries and hold them to one thread, and then put their state back.

    Args:
        on_every_device: seed PyTorch's GPUs even if none seems to be in use. That is too slow for every call.
    """
    with contextlib.ExitStack() as undo:

        def hold(name: str, library: Any) -> None:
            if name == "torch":
                _keep_inference_mode(library, undo)
            _keep_settings(name, library, settings, undo)
            if name == "torch":
                _seed_torch(library, seed("torch"), undo, on_every_device)
            elif name == "numba":
                _seed_numba(seed, undo)

        def imported(name: str, library: Any) -> None:
            undo.enter_context(one_thread())
            hold(name, library)

        undo.enter_context(threads_kept())
        undo.enter_context(decimal.localcontext())
        for name in _SETTINGS:
            if (library := sys.modules.get(name)) is not None:
                hold(name, library)
        undo.enter_context(_watcher.watching(imported))
        yield


def _keep_settings(name: str, library: Any, settings: Settings, undo: contextlib.ExitStack) -> None:
    before = {}
    for key, (read, write) in _SETTINGS[name].items():
        try:
            before[key] = read(library)
        except (AttributeError, TypeError, RuntimeError):  # another version, or one that is still being imported
            continue
        if (wanted := settings.pop((name, key), 1 if key == "threads" else before[key])) != before[key]:
            write(library, wanted)

    @undo.callback
    def put_back() -> None:
        for key, value in before.items():
            read, write = _SETTINGS[name][key]
            with contextlib.suppress(RuntimeError):
                if (now := read(library)) != value:
                    settings[name, key] = now
                    write(library, value)


def _keep_inference_mode(torch: Any, undo: contextlib.ExitStack) -> None:
    """That mode has no setter, but the end of a block puts it back. The start of one also switches gradients."""
    with contextlib.suppress(AttributeError):  # PyTorch is still being imported
        gradients = torch.is_grad_enabled()
        undo.enter_context(torch.inference_mode(torch.is_inference_mode_enabled()))
        torch.set_grad_enabled(gradients)


def _seed_torch(torch: Any, seed: int, undo: contextlib.ExitStack, on_every_device: bool) -> None:
    if not hasattr(torch, "default_generator"):
        return
    undo.callback(torch.default_generator.set_state, torch.default_generator.get_state())
    if torch.cuda.is_initialized():
        undo.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
    if on_every_device or torch.cuda.is_available() or torch.backends.mps.is_available():
        torch.manual_seed(seed)
    else:
        torch.default_generator.manual_seed(seed)


def _seed_numba(seed: Seed, undo: contextlib.ExitStack) -> None:
    if numba := sys.modules.get("numba._helperlib"):
        for name, state in (("np", numba.rnd_get_np_state_ptr()), ("py", numba.rnd_get_py_state_ptr())):
            undo.callback(numba.rnd_set_state, state, numba.rnd_get_state(state))
            numba.rnd_seed(state, seed(f"numba {name}"))


class _Watcher(importlib.abc.MetaPathFinder):
    """Tells the calls under way, the outermost first, that one of the libraries has just been imported."""

    def __init__(self) -> None:
        self._listeners: list[Callable[[str, Any], None]] = []
        self._depth = 0

    @contextlib.contextmanager
    def importing(self) -> Iterator[None]:
        """Enclose the running of a module's code, so that the environment variables that it sets are not put back."""
        before = dict(os.environ)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            _set_by_imports.update(name for name, _ in os.environ.items() - before.items())

    @contextlib.contextmanager
    def watching(self, listener: Callable[[str, Any], None]) -> Iterator[None]:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        if not self._listeners or (self._depth and name not in _SETTINGS):
            return None
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None and isinstance(loader := spec.loader, importlib.machinery.SourceFileLoader):

            def exec_module(module: Any) -> None:
                del vars(loader)["exec_module"]
                with self.importing():
                    loader.exec_module(module)
                if name in _SETTINGS:
                    forget_thread_pools()
                    for listener in list(self._listeners):
                        listener(name, module)

            vars(loader)["exec_module"] = exec_module
        return spec


_watcher = _Watcher()
importing = _watcher.importing
