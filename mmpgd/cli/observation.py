"""``mmpgd detect`` and ``mmpgd sample``."""

import json
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from mmpgd import scenarios
from mmpgd.cli.lists import unwrapped
from mmpgd.files.observations import load_problems
from mmpgd.plugins.faults import DetectorError
from mmpgd.problem import Detection, Problem
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.sweep import calling
from mmpgd.sweep.entry import Entry
from mmpgd.system.atomic import atomic_file
from mmpgd.validation import InputError
from mmpgd.workflow import suitability


def detect(options: Namespace) -> int:
    """Print each observation's active devices: the top K if the file has K, and otherwise by threshold."""
    entry = Entry.of(options.detector).limited(options.time_limit)
    problems = load_problems(options.file, layouts=_layouts(options.layout), size_limit_gb=options.size_limit)
    declared = []
    for index, problem in enumerate(problems):
        found = _detection(entry, problem, index, options)
        if problem.n_active is not None and options.threshold is None:
            active, rule = found.top(problem.n_active), f"the top K = {problem.n_active}"
        else:
            threshold = found.threshold if options.threshold is None else options.threshold
            active, rule = found.decide(threshold), f"score above {threshold:g}"
        declared.append(active)
        if options.json:
            print(json.dumps({"active": sorted(active.tolist()), "scores": found.scores.tolist()}))
            continue
        if index == 0:
            (L, M), N = problem.received.shape, problem.pool.n_devices
            print(f"{entry.identity.label} on N = {N} devices, L = {L} pilot symbols, M = {M} antennas.")
            print("Indices start at 0; add 1 for MATLAB.")
        which = f"Observation {index}: " * (len(problems) > 1)
        print(f"{which}{len(active)} active ({rule}; {found.status}): {' '.join(map(str, sorted(active)))}")
    sys.stdout.flush()
    for sentence in suitability.warnings(entry.identity.name, problems, declared):
        print(f"mmpgd: warning: {sentence}", file=sys.stderr)
    return 0


def _layouts(texts: list[str]) -> dict[str, str]:
    settings = [word for text in texts for word in re.findall(r"[^\s,;]+", re.sub(r"\s*=\s*", "=", unwrapped(text)))]
    if any("=" not in setting for setting in settings):
        raise InputError("--layout takes ARRAY=AXES, such as mean=MN")
    return dict(setting.split("=", 1) for setting in settings)


def _detection(entry: Entry, problem: Problem, index: int, options: Namespace) -> Detection:
    has_statistics, name = problem.pool.channel_power.any(), entry.identity.name
    needs_threshold = problem.n_active is None and options.threshold is None
    if needs_threshold and not has_statistics and entry.identity.built_in:
        raise InputError(f"{options.file} has neither K nor channel statistics to set a threshold by: give --threshold")
    if not has_statistics and name in suitability.TRUST_STATISTICS:
        raise InputError(f"{name} needs channel statistics, and {options.file} has none: add g, or use --detector cwo")
    try:
        found = calling.detect(entry, problem, trial=index)
    except (np.linalg.LinAlgError, FloatingPointError, DetectorError) as error:
        raise InputError(f"{options.file}, observation {index}: {error}") from error
    if needs_threshold and found.threshold is None:
        raise InputError(f"{options.file} has no K, and {name} has no threshold of its own: give --threshold")
    return found


def sample(options: Namespace) -> int:
    """Write one pool, and observations of it. No two sizes are equal, so that every axis is unambiguous."""
    path, count = Path(options.file).expanduser(), options.observations
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path} must end in .npz or .mat")
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is")
    problem = (
        scenarios.build(n_devices=100, n_active=10, n_antennas=32, pilot_length=20, n_scatterers=4, snr_db=5)
        .draw()
        .problem
    )
    arrays: dict[str, Any] = {name: getattr(problem.pool, name) for name in ("pilots", "mean", "isotropic", "factors")}
    received, truth = [], []
    for draws in (Draws(1, observation) for observation in range(count)):
        active = np.sort(draws.subset(Stream.ACTIVITY, 100, 10))
        channels = (
            arrays["mean"][active] + (arrays["factors"][active] @ draws.gaussian(Stream.PATH_FADING, 10, 4, 1))[..., 0]
        )
        channels += np.sqrt(arrays["isotropic"][active, None]) * draws.gaussian(Stream.ISOTROPIC_FADING, 10, 32)
        received.append(
            arrays["pilots"][:, active] @ channels + problem.noise_variance**0.5 * draws.gaussian(Stream.NOISE, 20, 32)
        )
        truth.append(" ".join(map(str, active)))
    arrays |= {
        "received": np.array(received if count > 1 else received[0]),
        "noise_variance": problem.noise_variance,
        "n_active": 10,
    }
    with atomic_file(path) as file:
        if path.suffix.lower() == ".mat":
            scipy.io.savemat(file, arrays)
        else:
            np.savez(file, **arrays)
    print(f"Wrote {path}: " + ", ".join(f"{name} {np.shape(value) or ''}".strip() for name, value in arrays.items()))
    print("The truly active devices, from index 0:", *truth, sep="\n")
    return 0
