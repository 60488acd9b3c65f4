"""What keeps a user's code from changing another's result: its own copies, and its own global state."""

import collections
import contextlib
import contextvars
import copy
import os
import random
import sys
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from mmpgd.plugins.fingerprint import GLOBAL_GENERATORS, Fingerprint, written_members
from mmpgd.plugins.identity import reach_of
from mmpgd.plugins.library_state import Settings, held
from mmpgd.plugins.recipes import copies_of_cvxpy, is_from_library

T = TypeVar("T")

_trial = contextvars.ContextVar("trial", default=(0, 0, "detector"))


def private_copy(value: T) -> T:
    """Copy a value and all that it holds, but for what cannot be copied: modules, locks and open files.

    The copy's arrays are writable. LAPACK writes to read-only arrays too, so that flag protects nothing.
    """
    kept: dict[int, Any] = {id(generator): generator for generator in GLOBAL_GENERATORS.values()}
    if "cvxpy" not in sys.modules:  # a plain copy of its objects can succeed, and be wrong
        with contextlib.suppress(Exception):
            return copy.deepcopy(value, dict(kept))
    fingerprint = Fingerprint()
    fingerprint.of(value)
    parts = [part for part, _ in fingerprint.met.values()]
    kept |= copies_of_cvxpy(parts)
    try:
        return copy.deepcopy(value, dict(kept))
    except Exception:
        return copy.deepcopy(value, fingerprint.shared | {id(p): p for p in parts if _must_be_shared(p)} | kept)


def _must_be_shared(part: Any) -> bool:
    """A copy of what owns a file would close it when it is deleted. PyTorch copies no result of a computation."""
    return hasattr(type(part), "__del__") or (is_from_library(part, "torch", "Tensor") and not part.is_leaf)


def meddlers(values: Sequence[object]) -> list[object]:
    """Return the values whose code sets a global variable that another of them uses."""
    reaches = [reach_of(value) for value in values]
    used = [{(key, name) for key, space in reach.namespaces.items() for name in space.counted} for reach in reaches]
    users = collections.Counter(variable for variables in used for variable in variables)
    return [
        value
        for value, reach, variables in zip(values, reaches, used, strict=True)
        if any(users[variable] > 1 and variable[1] in reach.assigned for variable in variables)
    ]


@contextlib.contextmanager
def variables_kept(values: Sequence[object]) -> Iterator[None]:
    """Let values run, and then put back the global, class and closure variables that their code reaches.

    A detector may keep a model there at its first call. That must not travel to the workers, and often cannot.
    """
    with contextlib.ExitStack() as undo:
        for reach in map(reach_of, values):
            kept = []
            for space in reach.namespaces.values():
                kept.append(variables := {name: space.variables[name] for name in space.counted})
                undo.callback(space.variables.update, variables)
                for name in (reach.assigned & space.named) - set(space.variables):
                    undo.callback(space.variables.pop, name, None)
            for made in reach.definitions.values():
                if isinstance(made, type):
                    kept.append(members := dict(written_members(made)))
                    undo.callback(_restore_members, made, members)
                    continue
                kept.append({"": vars(made)})
                for cell in made.__closure__ or ():
                    with contextlib.suppress(ValueError):  # not yet assigned
                        kept.append({"": cell.cell_contents})
                        undo.callback(setattr, cell, "cell_contents", cell.cell_contents)
            for table in (one for variables in kept for one in variables.values() if type(one) in (dict, list)):
                undo.callback(table.update if type(table) is dict else table.extend, table.copy())
                undo.callback(table.clear)
        yield


def _restore_members(kind: type, members: dict[str, object]) -> None:
    for name, member in written_members(kind):
        if name not in members:
            delattr(kind, name)
        elif member is not members[name]:
            setattr(kind, name, members[name])


def trial_seed(seed: int, trial: int, purpose: str) -> int:
    """Return 32 bits that depend on the trial. With two purposes, a detector cannot repeat its scenario's draws."""
    key = (trial, zlib.crc32(purpose.encode()))
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1)[0])


def current_seed(purpose: str) -> int:
    """Return a seed for another process, from the trial that ``seeded`` encloses. Outside it, that is the first."""
    seed, trial, caller = _trial.get()
    return trial_seed(seed, trial, f"{caller} {purpose}")


@contextlib.contextmanager
def seeded(
    seed: int, trial: int, purpose: str, generators: Sequence[Any] = (), settings: Settings | None = None
) -> Iterator[None]:
    """Seed the global random generators from the trial, and then put the caller's state back.

    Those are NumPy's, Python's, Numba's and PyTorch's, and ``generators``, which the user's modules hold. NumPy's error
    handling, the warning filters, the working folder and all that ``library_state`` lists are put back too.

    Args:
        settings: those that an earlier call has left, and that this one continues with. It leaves its own there.
    """
    with contextlib.ExitStack() as undo:
        undo.callback(_trial.reset, _trial.set((seed, trial, purpose)))
        for name, generator in GLOBAL_GENERATORS.items():
            _seed(generator, (seed, trial, f"{purpose} {name}"), undo, own_seed=False)
        for index, generator in enumerate(generators):
            _seed(generator, (seed, trial, f"{purpose} {index}"), undo, own_seed=True)
        libraries = held(
            lambda name: trial_seed(seed, trial, f"{purpose} {name}"),
            Settings() if settings is None else settings,
            on_every_device=purpose == "fit",
        )
        undo.enter_context(libraries)
        undo.callback(np.random.set_bit_generator, np.random.get_bit_generator())  # type: ignore[attr-defined]
        undo.callback(np.seterr, **np.geterr())
        undo.callback(np.seterrcall, np.geterrcall())
        undo.callback(_restore_filters, list(warnings.filters))
        undo.callback(os.chdir, os.getcwd())
        yield


@contextlib.contextmanager
def seeded_construction() -> Iterator[None]:
    """Enclose the making of a detector, so that its random initial weights, and so its id, are always the same.

    A library's settings stay as it leaves them, as they would in a script.
    """
    settings = Settings()
    with seeded(0, 0, "constructor", settings=settings):
        yield
    settings.apply()


def _seed(generator: Any, key: tuple[int, int, str], undo: contextlib.ExitStack, *, own_seed: bool) -> None:
    """Seed one generator. With ``own_seed``, the state that its author gave it matters too."""
    if isinstance(generator, random.SystemRandom):
        return
    salt = Fingerprint().of(generator) if own_seed else ""
    value = trial_seed(key[0], key[1], key[2] + salt)
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        undo.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(value).state
    elif isinstance(generator, np.random.RandomState):
        undo.callback(generator.set_state, generator.get_state(legacy=False))
        generator.seed(value)
    else:
        undo.callback(generator.setstate, generator.getstate())
        generator.seed(value)


def _restore_filters(filters: list[Any]) -> None:
    """Touch the filters only if they have changed, since that makes Python repeat warnings that it has shown."""
    if list(warnings.filters) != filters:
        warnings.resetwarnings()
        vars(warnings)["filters"].extend(filters)
