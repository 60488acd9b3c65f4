"""A ``.m`` file whose function draws a trial: ``function trial = world(fields)``."""

import itertools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from mmpgd.plugins.child import again_if_killed
from mmpgd.plugins.faults import DetectorError, MachineFaultError, raise_if_machine_fault
from mmpgd.plugins.identity import Files
from mmpgd.plugins.isolation import trial_seed
from mmpgd.plugins.octave import exchange
from mmpgd.plugins.octave.language import IDENTIFIER, signature
from mmpgd.plugins.octave.program import Program, code_in, copied_name
from mmpgd.plugins.octave.session import session_for
from mmpgd.plugins.octave.trial_struct import TrialStruct
from mmpgd.plugins.octave.usage import FieldUse, code_of, reached_files
from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError, as_count, find_name

_NO_SUCH_FIELD = re.compile("invalid use of undefined value|has no member|Unrecognized field name|non-existent field")


class Drawn(NamedTuple):
    """What one call of the function gives.

    Args:
        slots: the warm-up slots, and then the scored ones.
        structs: the same slots, as the function has returned them.
        next_numbers: what ``rand`` and ``randn`` gave after the call. They show whether the code has set a seed.
        notices: what the user should be told. Each sentence lacks the file's name at its start.
    """

    slots: list[Realization]
    structs: list[TrialStruct]
    next_numbers: tuple[float, ...]
    notices: list[str]


@dataclass(frozen=True)
class ScenarioFile:
    """A scenario's function, with the files around it as they were when it was read.

    Args:
        name: the file's name within the program's folder.
        key: the program's key, which tells two readings apart.
        n_inputs: 1, or 0 for a function that takes no fields.
        files: the name and hash of each file that the function can reach. Only these count in its id, so an edit of a
            detector in the same folder leaves the scenario's trials valid.
    """

    name: str
    key: str
    n_inputs: int = field(compare=False)
    files: Files = field(compare=False)
    use: FieldUse = field(compare=False)
    program: Program = field(compare=False, repr=False)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "ScenarioFile":
        """Read a file, and refuse it unless it is a function that can run here."""
        program, name = Program.around(path := os.fspath(path))
        found, example = signature(code_in(program.contents[name])), f"function trial = {name[:-2]}(fields)"
        if found is None:
            raise InputError(f"{path} is a script, but a scenario is a function. Begin the file with: {example}")
        if not found[0]:
            raise InputError(f"the function in {path} returns nothing. Begin the file with: {example}")
        reached = reached_files(program, name)
        use = FieldUse.of(code_of(program, reached), found[1][0] if found[1] else "")
        files = tuple((file, digest) for file, digest in program.digests if file in reached)
        return cls(name, program.key, min(len(found[1]), 1), files, use, program)

    @property
    def path(self) -> str:
        """Where it was read."""
        return os.path.join(self.program.folder, self.name)

    def field_named(self, given: object) -> str:
        """Return a field's name as the code spells it. A function that falls back on defaults would miss another."""
        alike = [one for one in (*self.use.read, *self.use.possible) if find_name(given, [one])]
        name = given if given in alike else find_name(given, self.use.read) or find_name(given, alike) or given
        if not isinstance(name, str) or not re.fullmatch(IDENTIFIER, name := name.replace("-", "_")):
            raise InputError(f"{self.name}: a field's name has ASCII letters, digits and _, unlike {given!r}")
        return name

    def draw(self, fields: Mapping[str, Any], seed: int, trial: int) -> Drawn:
        """Call the function once. Its random generators are seeded from the seed and the trial, never from a field."""
        key = as_count("seed", seed, 0), as_count("trial", trial, 0)
        seeds = [trial_seed(*key, f"octave scenario {word}") for word in range(2)]  # 32 bits would repeat in long runs
        request: list[ArrayLike | None] = [Path(copied_name(self.name)).stem, seeds, self.n_inputs, False]
        request += exchange.from_structs(fields)

        def attempt() -> tuple[list[NDArray[Any]], list[str]]:
            with session_for(self.program, self.name, "scenario") as session:
                return session.ask(request, None), list(session.notices)

        try:
            (next_numbers, *arrays), notices = again_if_killed(attempt)
            groups = itertools.groupby(exchange.members(arrays), lambda member: member.group)
            structs = [TrialStruct(list(members)) for _, members in groups] or [TrialStruct([])]
            _check_count(len(structs), fields)
            slots = [struct.realization() for struct in structs]
        except MachineFaultError:
            raise
        except (DetectorError, InputError) as error:
            raise_if_machine_fault(error, self.name)
            values = ", ".join(f"{name}={value!r:.40}" for name, value in fields.items())
            lines = [f"{self.name} cannot draw trial {trial} with {values or 'no fields'}: {error}"]
            lines += [self._lacking(str(error), fields), str(error.__cause__ or "")]
            raise InputError("\n".join(filter(None, lines))) from None
        return Drawn(slots, structs, tuple(next_numbers.ravel()), notices)

    def _lacking(self, message: str, fields: Mapping[str, Any]) -> str:
        """Name the fields that were not given, if the error is that of reading one. Octave's message names none."""
        if not _NO_SUCH_FIELD.search(message):
            return ""
        lacking = [name for name in self.use.required if name not in fields]
        for file, data in self.program.contents.items():
            if found := re.match(rf"{re.escape(os.path.join(self.program.folder, file))}, line (\d+)", message):
                line = "".join(data.decode().split("\n")[int(found[1]) - 1 : int(found[1])])
                on_line = [name for name in re.findall(rf"\.({IDENTIFIER})\b(?!\s*=[^=])", line) if name not in fields]
                lacking = lacking or [name for name in on_line if name in (*self.use.read, *self.use.possible)]
        if not lacking:
            return ""
        return (
            f"It reads the field {' and '.join(dict.fromkeys(lacking))}, which is not given. Give a value, as with "
            f"--set {lacking[0]}=1 or a dict of fields in Python, or give the code a default."
        )


def _check_count(count: int, fields: Mapping[str, Any]) -> None:
    wanted = as_count("warmup_slots", fields.get("warmup_slots", 0), 0) + as_count("n_slots", fields.get("n_slots", 1))
    if count != wanted:
        raise InputError(
            f"it must return one struct for each of warmup_slots + n_slots = {wanted} slots, but returns {count}. "
            + (
                "If one of these fields means something else, give it another name."
                if count == 1
                else "Set the field n_slots for a trial of several slots. Note that struct('a', c) is an array of "
                "structs if c is a cell."
            )
        )
