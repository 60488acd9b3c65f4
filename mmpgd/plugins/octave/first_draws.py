"""The draws with which a ``.m`` scenario is checked before any work starts."""

import difflib
import functools
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from mmpgd.plugins.fingerprint import Fingerprint
from mmpgd.plugins.octave.scenario import MatlabScenario, file_of, identify_scenario, scenario_of
from mmpgd.plugins.octave.scenario_file import Drawn, ScenarioFile
from mmpgd.validation import InputError

MOST_TRIALS, MOST_SECONDS = 300, 2.0
"""How long the search for a 0-based index goes on."""

_OWN_SEED = (
    "mmpgd seeds the generators for each trial, so remove calls such as rng(1), rng('shuffle') and randn('seed', 0). "
    "To draw a part that all trials share, write: saved = rng; rng(1); ...; rng(saved);"
)

_first_trials: dict[tuple[ScenarioFile, str], str] = {}
"""A hash of trial 0 of each scenario that has passed, by its file and its fields."""


def check(scenario: MatlabScenario) -> None:
    """Refuse a scenario that fails, returns a wrong struct, sets its own seed, or is given a misspelt field.

    Each point is drawn twice, and once in a process. The first point of a file is drawn a few more times.
    """
    file, fields = file_of(scenario), vars(scenario)
    if (key := (file, identify_scenario(scenario).root)) in _first_trials:
        return
    first, second = (file.draw(fields, 0, trial) for trial in (0, 1))
    _check_fields_are_read(file, fields, first)
    if _received(first) == _received(second):
        raise InputError(f"{file.name} gives the same Y in trials 0 and 1, so all its trials are equal. {_OWN_SEED}")
    if any(one == other for one, other in zip(first.next_numbers, second.next_numbers, strict=True)):
        raise InputError(f"{file.name} sets a fixed seed, so a part of each trial's draws is the same. {_OWN_SEED}")
    if not any(checked == file for checked, _ in _first_trials):
        again = file.draw(fields, 0, 0)
        if again.next_numbers != first.next_numbers or _received(again) != _received(first):
            raise InputError(f"{file.name} does not repeat: two draws of trial 0 differ. {_OWN_SEED}")
        _look_for_index_zero(file, fields, first)
    for notice in _notices(first):
        _warn_once(file, notice)
    _first_trials[key] = _digest(first)


def as_edited(scenarios: Sequence[MatlabScenario]) -> list[MatlabScenario]:
    """Read the file of a sweep's scenarios again, since it may have been edited, and check them."""
    file = ScenarioFile.read(file_of(scenarios[0]).path)
    edited = [scenario_of(file, vars(one)) for one in scenarios]
    for scenario in edited:
        check(scenario)
    _warn_of_fields_without_effect(edited)
    return edited


def _warn_of_fields_without_effect(scenarios: Sequence[MatlabScenario]) -> None:
    """Warn if a field has several values, and trial 0 is the same for all of them. The code may overwrite it."""
    file = file_of(scenarios[0])
    values = [{name: Fingerprint().of(value) for name, value in vars(one).items()} for one in scenarios]
    trials = [_first_trials[file, identify_scenario(one).root] for one in scenarios]
    for name in values[0]:
        others = [repr({**one, name: ""}) for one in values]
        if len(scenarios) > len(set(others)) == len(set(zip(others, trials, strict=True))) and _is_read(file, name):
            _warn_once(file, f"draws the same trial 0 for every value of {name}. Check that the code uses that field.")


def _is_read(file: ScenarioFile, name: str) -> bool:
    return name in (*file.use.read, *file.use.possible, "n_slots", "warmup_slots")


def _check_fields_are_read(file: ScenarioFile, fields: Mapping[str, Any], drawn: Drawn) -> None:
    """Refuse a field that the code never reads, if the code has others that could be meant. Otherwise warn."""
    use = file.use
    for name in [name for name in fields if not _is_read(file, name)]:
        if not use.is_complete and _has_effect(file, fields, name, drawn):  # the code computes its name
            continue
        others = [one for one in (*use.read, *use.possible) if one not in fields]
        if not others:
            _warn_once(file, f"never reads the field {name}, so its value changes nothing.")
            continue
        close = difflib.get_close_matches(name, others, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        known = f" It reads: {', '.join(use.read)}." if use.read else ""
        raise InputError(f"{file.name} never reads the field {name!r}.{hint}{known}")


def _has_effect(file: ScenarioFile, fields: Mapping[str, Any], name: str, drawn: Drawn) -> bool:
    try:
        return _digest(file.draw({key: fields[key] for key in fields if key != name}, 0, 0)) != _digest(drawn)
    except InputError:
        return True


def _look_for_index_zero(file: ScenarioFile, fields: Mapping[str, Any], drawn: Drawn) -> None:
    """Draw until device N is active. Indices that start at 0 show only in a trial that holds a 0, which is refused."""
    deadline, seen = time.monotonic() + MOST_SECONDS, set[bytes]()
    for trial in range(2, MOST_TRIALS):
        if any(struct.indices is None for struct in drawn.structs) or any(slot.active[-1] for slot in drawn.slots):
            return
        seen.add(drawn.slots[0].active.tobytes())
        if time.monotonic() > deadline or (trial > 10 and len(seen) == 1):  # the same devices are always active
            return
        drawn = file.draw(fields, 0, trial)


def _notices(drawn: Drawn) -> list[str]:
    notices = list(drawn.notices)
    if unused := drawn.structs[0].unused:
        notices.append(
            f"returns fields that are not used: {', '.join(unused)}. Put side information for detectors in "
            "trial.extras, and what only metrics may see in trial.oracle."
        )
    if any(slot.problem.n_active not in (None, slot.active.sum()) for slot in drawn.slots):
        notices.append("states a K that is not the number of active devices. The detectors are told that K.")
    return notices


def _received(drawn: Drawn) -> bytes:
    return b"".join(slot.problem.received.tobytes() for slot in drawn.slots)


def _digest(drawn: Drawn) -> str:
    return Fingerprint().of(drawn.slots)


@functools.lru_cache(maxsize=64)
def _warn_once(file: ScenarioFile, notice: str) -> None:
    logging.getLogger("mmpgd").warning("%s %s", file.name, notice)
