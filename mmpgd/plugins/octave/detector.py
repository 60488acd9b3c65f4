"""A function in a ``.m`` file, as a detector."""

import functools
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmpgd.numerics.arrays import Indices
from mmpgd.plugins.answers import as_detection
from mmpgd.plugins.child import again_if_killed
from mmpgd.plugins.faults import DetectorError
from mmpgd.plugins.isolation import current_seed
from mmpgd.plugins.octave import exchange
from mmpgd.plugins.octave.language import IDENTIFIER, signature
from mmpgd.plugins.octave.options import Value, checked
from mmpgd.plugins.octave.program import Program, code_in, copied_name
from mmpgd.plugins.octave.session import session_for
from mmpgd.problem import Detection, Pool, Problem, check_is_problem
from mmpgd.validation import InputError, find_name

_TEST_OF_K = r"\b(isempty|isscalar)\b|\b(numel|length)\([\w.]*K\)"
_WHY_EMPTY = {"K": "the number of active devices is unknown, as with activity=bernoulli"}


class Reply(NamedTuple):
    """What one call gives. It is ``warm`` if Octave had read the code before. The notices lack the detector's name."""

    detection: Detection
    seconds: float
    cpu_seconds: float
    warm: bool
    notices: tuple[str, ...]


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
        program, name = Program.around(path)
        outputs, inputs = signature(code_in(program.contents[name])) or ([], [])
        if not outputs or not inputs:
            raise InputError(f"{path} must begin with a function such as: function scores = {name[:-2]}(problem)")
        takes_options = len(inputs) > 1 or inputs == ["varargin"]
        chosen = _matched(path, list(given), program)
        if chosen and not takes_options:
            raise InputError(f"{path} takes no options: give its function a second argument, (problem, options)")
        return cls(name, tuple(sorted(chosen.items())), takes_options, program)

    def option_names(self) -> set[str]:
        """Return the names that may be options: its own, and those that its code reads from a struct or quotes."""
        return _mentioned(self.program) | dict(self.options).keys() if self.takes_options else set()

    def with_options(self, options: Mapping[str, object]) -> "MatlabDetector":
        """Return a copy with these options replaced or added."""
        if options and not self.takes_options:
            raise InputError(f"{self.file} takes no options: give its function a second argument, (problem, options)")
        chosen = dict(self.options) | _matched(self.file, list(options.items()), self.program)
        return replace(self, options=tuple(sorted(chosen.items())))

    def detect(self, problem: Problem) -> Detection:
        """Score every device of the problem's pool."""
        check_is_problem(problem)
        reply = self.timed(problem)
        for notice in reply.notices:
            _warn_once(f"{self.file} {notice}")
        return reply.detection

    def timed(self, problem: Problem, time_limit: float | None = None) -> Reply:
        """Call the function, and time it inside Octave."""
        request = self._request(problem)

        def attempt() -> tuple[list[NDArray[Any]], bool, list[str]]:
            with session_for(self.program, self.file, "detector") as session:
                reply, warm = session.ask(request, time_limit), self.file in session.called
                session.called.add(self.file)
                return reply, warm, list(session.notices)

        try:
            (times, scores, *others), warm, notices = again_if_killed(attempt)
        except DetectorError as error:
            if empty := _empty_fields(problem, code_in(self.program.contents[self.file])):
                error.args = (f"{error} (Note that {empty}.)",)
            raise
        named = zip(("threshold", "iterations", "converged", "channels"), others[:4], strict=True)
        more: dict[str, Any] = {name: value for name, value in named if value.size}
        if (*others[3].shape, 1) == problem.channel_shape:  # MATLAB drops a last axis of size 1
            more["channels"] = others[3][..., None]
        if (chosen := others[4]).size:
            more["signature"] = from_one_based(chosen, problem.pool)
        for member in exchange.members(others[5:]):
            if isinstance(member.value, np.ndarray) and (name := member.name.partition(".")[2]):
                more.setdefault("extras", {})[name] = exchange.as_extra(member.value)
            elif member.value is None or len(member.value):
                notices.append(
                    f"returns {member.description} as {member.name}, which is left out. "
                    "extras must be a struct of numbers and arrays."
                )
        detection = Detection(as_detection(scores, problem.pool.n_devices).scores, **more)
        notices += self._signs_of_empty_fields(problem, detection)
        return Reply(detection, float(times[0, 0]), float(times[0, 1]), warm, tuple(notices))

    def _signs_of_empty_fields(self, problem: Problem, detection: Detection) -> Iterator[str]:
        """MATLAB computes with [] without an error: ``1:K`` is then empty, and a loop over it never runs."""
        if (detection.scores == detection.scores[0]).all():
            if empty := _empty_fields(problem, _code_of(self.program)):
                yield f"gives every device the same score. The cause may be that {empty}."
        elif problem.n_active is None:
            reads_k = re.search(r"\.K\b", code_in(self.program.contents[self.file]))
            if reads_k and not re.search(_TEST_OF_K, _code_of(self.program)):
                yield f"never tests whether K is given, but {_empty_fields(problem, '.K')}."

    def _request(self, problem: Problem) -> list[ArrayLike | None]:
        function = Path(copied_name(self.file)).stem
        head: list[ArrayLike | None] = [function, current_seed("octave"), 1 + self.takes_options, True]
        return [*head, *_fields(problem).values(), *exchange.from_structs(problem.extras, dict(self.options))]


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
        "subcarriers": pool.subcarriers,
    }


def _empty_fields(problem: Problem, code: str) -> str:
    """Name the fields that some code reads, and that this problem lacks."""
    empty = [name for name, value in _fields(problem).items() if value is None and re.search(rf"\.{name}\b", code)]
    causes = [f"problem.{name} is empty: {_WHY_EMPTY.get(name, 'this problem has none')}" for name in empty]
    read = dict.fromkeys(re.findall(rf"\.extras\.({IDENTIFIER})\b", code))
    lacking = [name for name in read if name not in problem.extras and not re.search(rf"\.{name}\s*=[^=]", code)]
    return ", and ".join([*causes, *(f"problem.extras has no {name}" for name in lacking)])


def _code_of(program: Program) -> str:
    return "\n".join(code_in(data) for name, data in program.contents.items() if name.lower().endswith(".m"))


def _mentioned(program: Program) -> set[str]:
    return set(re.findall(rf"""[.'"]({IDENTIFIER})""", _code_of(program)))


@functools.cache
def _warn_once(notice: str) -> None:
    logging.getLogger("mmpgd").warning("%s", notice)


def from_one_based(chosen: NDArray[Any], pool: Pool) -> Indices:
    """Return each device's signature as Python counts it. MATLAB's 0, which names none, becomes -1."""
    N, Q = pool.n_devices, pool.n_signatures
    if chosen.shape not in ((N, 1), (1, N)) or not np.isin(chosen, np.arange(Q + 1)).all():
        raise InputError(f"signature must be a vector of {N} indices from 1 to {Q}, with 0 where none is named")
    return np.asarray(chosen.real.ravel() - 1, np.intp)


def _matched(path: str, given: list[tuple[str, object]], program: Program) -> dict[str, Value]:
    """Spell each option as the code does. A function that falls back on defaults would ignore another spelling."""
    used = _mentioned(program) if given else set()
    chosen = {}
    for typed, value in given:
        name = find_name(typed, used) or typed.replace("-", "_")
        if not re.fullmatch(IDENTIFIER, name):
            raise InputError(f"{path}: an option's name has ASCII letters, digits and _, unlike {typed!r}")
        if name in chosen:
            raise InputError(f"{path} is given {name} twice")
        if name not in used:
            _warn_once(f"The code of {path} does not mention the option {name}.")
        chosen[name] = checked(name, value)
    return chosen
