"""A function in a ``.m`` file, as a detector."""

import logging
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike, NDArray

from mmpgd.plugins.answers import as_detection
from mmpgd.plugins.child import again_if_killed
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.isolation import current_seed
from mmpgd.plugins.octave import interpreter
from mmpgd.plugins.octave.language import IDENTIFIER, signature
from mmpgd.plugins.octave.options import Value, checked
from mmpgd.plugins.octave.program import Program, code_in, copied_name
from mmpgd.plugins.octave.session import session_for
from mmpgd.problem import Detection, Problem
from mmpgd.validation import InputError, find_name

_warned: set[str] = set()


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

        (times, scores, *others), warm = again_if_killed(attempt)
        named = zip(("threshold", "iterations", "converged", "channels"), others, strict=True)
        more: dict[str, Any] = {name: value for name, value in named if value.size}
        detection = Detection(as_detection(scores, problem.pool.n_devices).scores, **more)
        return (detection, float(times[0, 0]), float(times[0, 1])), warm

    def _request(self, problem: Problem) -> list[ArrayLike | None]:
        pool, function = problem.pool, Path(copied_name(self.file)).stem
        request: list[ArrayLike | None] = [function, current_seed("octave"), 1 + self.takes_options]
        request += [problem.received, pool.pilots, problem.noise_variance, problem.n_active]
        request += [pool.isotropic, pool.mean, pool.factors, problem.activity_rate]
        for name, value in self.options:
            request += [name, {str: 1, bool: 2}.get(type(value), 0), [value] if isinstance(value, tuple) else value]
        return request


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
        if name not in used and (notice := f"The code of {path} does not mention the option {name}.") not in _warned:
            _warned.add(notice)
            logging.getLogger("mmpgd").warning("%s", notice)
        chosen[name] = checked(name, value)
    return chosen
