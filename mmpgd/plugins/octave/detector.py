"""A function in a ``.m`` file, as a detector."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmpgd.numerics.arrays import Indices
from mmpgd.plugins.answers import as_detection
from mmpgd.plugins.child import again_if_killed
from mmpgd.plugins.faults import DetectorError, MachineFaultError
from mmpgd.plugins.isolation import current_seed
from mmpgd.plugins.octave import interpreter
from mmpgd.plugins.octave.diagnosis import warn_once
from mmpgd.plugins.octave.language import IDENTIFIER, signature
from mmpgd.plugins.octave.options import Value, checked
from mmpgd.plugins.octave.program import Program, code_in, copied_name
from mmpgd.plugins.octave.session import session_for
from mmpgd.problem import Detection, Pool, Problem
from mmpgd.validation import InputError, find_name

_WHY_EMPTY = {"K": "the number of active devices is unknown, as with activity=bernoulli"}


@dataclass(frozen=True)
class MatlabDetector:
    """``function scores = name(problem, options)``, with the files around it as they were when it was made.

    Args:
        file: its name within the program's folder.
        options: sorted by name.
    """

    file: str
    options: tuple[tuple[str, Value], ...]
    takes_options: bool
    program: Program

    @classmethod
    def read(cls, path: str, given: Iterable[tuple[str, object]] = ()) -> "MatlabDetector":
        """Read a file, and refuse it unless it can run here."""
        file = Path(os.path.abspath(os.path.expanduser(path.replace("\0", "\\0"))))
        if not os.path.isfile(file):
            raise MachineFaultError(f"there is no file {path} (looked for {file})")
        interpreter.command()
        file = file.resolve() if file.resolve().suffix == ".m" else file  # a link's helpers lie beside its target
        program, name = Program.read(file), file.name
        outputs, inputs = signature(code_in(program.contents[name])) or ([], [])
        if not outputs or not inputs:
            raise InputError(f"{path} must begin with a function such as: function scores = {file.stem}(problem)")
        takes_options = len(inputs) > 1 or inputs == ["varargin"]
        chosen = _matched(path, list(given), program)
        if chosen and not takes_options:
            raise InputError(f"{path} takes no options: give its function a second argument, (problem, options)")
        return cls(name, tuple(sorted(chosen.items())), takes_options, program)

    def detect(self, problem: Problem) -> Detection:
        """Score every device of the problem's pool."""
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a Problem, such as realization.problem, not {type(problem).__name__}")
        return self.timed(problem)[0][0]

    def timed(self, problem: Problem, time_limit: float | None = None) -> tuple[tuple[Detection, float, float], bool]:
        """Return the answer with Octave's own seconds and CPU seconds, and whether Octave had read the code before."""
        request = self._request(problem)

        def attempt() -> tuple[list[NDArray[Any]], bool]:
            with session_for(self.program) as session:
                reply, warm = session.ask(request, time_limit), self.file in session.called
                session.called.add(self.file)
            return reply, warm

        try:
            (times, scores, *others, chosen), warm = again_if_killed(attempt)
        except DetectorError as error:
            error.args = (f"{error} (Note that {empty}.)" if (empty := self._empty_fields(problem)) else str(error),)
            raise
        named = zip(("threshold", "iterations", "converged", "channels"), others, strict=True)
        more: dict[str, Any] = {name: value for name, value in named if value.size}
        if chosen.size:
            more["signature"] = _from_one_based(chosen, problem.pool)
        detection = Detection(as_detection(scores, problem.pool.n_devices).scores, **more)
        if (detection.scores == detection.scores[0]).all() and (empty := self._empty_fields(problem)):
            warn_once(f"{self.file} gives every device the same score. The cause may be that {empty}.")
        return (detection, float(times[0, 0]), float(times[0, 1])), warm

    def _empty_fields(self, problem: Problem) -> str:
        """Name the fields that the code reads and this problem lacks. MATLAB computes with [] without an error."""
        read = set(re.findall(r"\.(\w+)", code_in(self.program.contents[self.file])))
        empty = [name for name, value in _fields(problem).items() if value is None and name in read]
        return ", and ".join(
            f"problem.{name} is empty: {_WHY_EMPTY.get(name, 'this problem has none')}" for name in empty
        )

    def _request(self, problem: Problem) -> list[ArrayLike | None]:
        function = Path(copied_name(self.file)).stem
        request: list[ArrayLike | None] = [function, current_seed("octave"), 1 + self.takes_options]
        request += _fields(problem).values()
        for name, value in self.options:
            request += [name, {str: 1, bool: 2}.get(type(value), 0), [value] if isinstance(value, tuple) else value]
        return request


def _fields(problem: Problem) -> dict[str, ArrayLike | None]:
    """Return the fields of the struct ``problem``, in the order in which ``mmpgd_serve.m`` reads them."""
    pool = problem.pool
    return {
        "Y": problem.received,
        "S": pool.pilots,
        "sigma2": problem.noise_variance,
        "K": problem.n_active,
        "g": pool.isotropic,
        "hbar": pool.mean,
        "factors": pool.factors,
        "activity_rate": problem.activity_rate,
        "signatures": pool.signatures,
        "sends": pool.sends,
        "link_gains": pool.link_gains,
    }


def _from_one_based(chosen: NDArray[Any], pool: Pool) -> Indices:
    """Return each device's signature as Python counts it. MATLAB's 0, which names none, becomes -1."""
    N, Q = pool.n_devices, pool.n_signatures
    if chosen.shape not in ((N, 1), (1, N)) or not np.isin(chosen, np.arange(Q + 1)).all():
        raise InputError(f"signature must be a vector of {N} indices from 1 to {Q}, with 0 where none is named")
    return np.asarray(chosen.real.ravel() - 1, np.intp)


def _matched(path: str, given: list[tuple[str, object]], program: Program) -> dict[str, Value]:
    """Spell each option as the code does. A function that falls back on defaults would ignore another spelling."""
    code = "\n".join(code_in(data) for name, data in program.contents.items() if name.lower().endswith(".m"))
    used = set(re.findall(rf"""[.'"]({IDENTIFIER})""", code)) if given else set()
    chosen = {}
    for typed, value in given:
        name = find_name(typed, used) or typed.replace("-", "_")
        if not re.fullmatch(IDENTIFIER, name):
            raise InputError(f"{path}: an option's name has ASCII letters, digits and _, unlike {typed!r}")
        if name in chosen:
            raise InputError(f"{path} is given {name} twice")
        if name not in used:
            warn_once(f"The code of {path} does not mention the option {name}.")
        chosen[name] = checked(name, value)
    return chosen
