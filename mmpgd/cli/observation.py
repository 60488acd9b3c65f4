"""``mmpgd detect``."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from mmpgd.cli.lists import unwrapped
from mmpgd.detectors import DETECTORS, suitability
from mmpgd.detectors.inputs import Input
from mmpgd.files.layouts import parse_layouts
from mmpgd.files.observations import load_problems
from mmpgd.plugins.detector_kinds import keeps_state
from mmpgd.plugins.faults import DetectorError
from mmpgd.problem import Detection, Problem
from mmpgd.sweep import calling
from mmpgd.sweep.entry import Entry
from mmpgd.validation import InputError


def detect(options: Namespace) -> int:
    """Print each observation's active devices: the top K if the file has K, and otherwise by threshold.

    A detector that keeps state gets the observations in order, as the slots of one cell.
    """
    entry = Entry.of(options.detector).limited(options.time_limit)
    layouts = parse_layouts(" ".join(map(unwrapped, options.layout)))
    learns = keeps_state(entry.detector)
    problems = load_problems(options.file, layouts=layouts, size_limit_gb=options.size_limit, as_slots=learns)
    if not (learns or problems[0].pool.channel_power.any()):
        _check_without_statistics(entry, problems, options)
    declared = []
    for index, (problem, found) in enumerate(zip(problems, _detections(entry, problems, options), strict=True)):
        if problem.n_active is not None and options.threshold is None:
            active, rule = found.top(problem.n_active), f"the top K = {problem.n_active}"
        elif (threshold := found.threshold if options.threshold is None else options.threshold) is not None:
            active, rule = found.decide(threshold), f"score above {threshold:g}"
        else:
            name = entry.identity.name
            raise InputError(f"{options.file} has no K, and {name} has no threshold of its own: give --threshold")
        declared.append(active := np.sort(active))
        signature = None if problem.pool.signatures is None else found.signature
        if options.json:
            answer = {"active": active.tolist(), "scores": np.nan_to_num(found.scores).tolist()}  # JSON has no infinity
            print(json.dumps(answer | ({} if signature is None else {"signature": signature.tolist()})))
            continue
        if index == 0:
            (rows, M), N, P = problem.received.shape, problem.pool.n_devices, problem.pool.subcarriers
            symbols = f"L = {rows // P} pilot symbols" + f" on each of P = {P} subcarriers" * (P > 1)
            print(f"{entry.identity.label} on N = {N} devices, {symbols}, M = {M} antennas.")
            print("Indices start at 0; add 1 for MATLAB.")
        which = f"Observation {index}: " * (len(problems) > 1)
        print(f"{which}{len(active)} active ({rule}; {found.status}): {' '.join(map(str, active))}")
        if signature is not None:
            print("  their signatures:", *(sent if sent >= 0 else "none" for sent in signature[active]))
    sys.stdout.flush()
    for sentence in suitability.warnings(entry.identity.name, problems, declared):
        print(f"mmpgd: warning: {sentence}", file=sys.stderr)
    return 0


def _check_without_statistics(entry: Entry, problems: list[Problem], options: Namespace) -> None:
    name = entry.identity.name
    learner = ". If these are the slots of one cell, --detector amp-online learns the statistics" * (len(problems) > 1)
    if problems[0].n_active is None and options.threshold is None and entry.identity.built_in:
        raise InputError(
            f"{options.file} has neither K nor channel statistics to set a threshold by: give --threshold{learner}"
        )
    if name in DETECTORS and entry.identity.built_in and Input.GAINS in DETECTORS[name].needs:
        raise InputError(
            f"{name} needs channel statistics, and {options.file} has none: add g, or use --detector cwo{learner}"
        )


def _detections(entry: Entry, problems: list[Problem], options: Namespace) -> Iterator[Detection]:
    index = 0
    try:
        for found in calling.detect_each(entry, problems):
            yield found
            index += 1
    except (np.linalg.LinAlgError, FloatingPointError, DetectorError) as error:
        raise InputError(f"{options.file}, observation {index}: {error}") from error
