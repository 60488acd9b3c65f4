#!/usr/bin/env python3
"""Store the golden scores of built-in detectors that are new, or whose revision was raised.

Stored rows are found by a detector's name and revision. So the scores of one revision must never change, and this
command refuses to replace them. For a revision that has golden scores, it only adds the trials that they lack.
"""

import argparse
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import mmpgd
from mmpgd.detectors.genie import Genie
from mmpgd.numerics.native import one_thread
from mmpgd.scenarios import build
from mmpgd.sweep.detector_text import BUILT_IN

FOLDER = Path(__file__).parent / "data" / "golden-scores"
SIZES = {"n_devices": 24, "n_active": 6, "pilot_length": 8}
MIXED = SIZES | {"n_antennas": 8, "n_scatterers": 2, "snr_db": -3}
WIDE = MIXED | {"n_devices": 32, "n_active": 10, "n_antennas": 24, "snr_db": 0}
RAYLEIGH = SIZES | {"n_antennas": 4, "snr_db": -3}
CELL_FREE = SIZES | {"n_access_points": 4, "side_m": 1000, "snr_db": -3, "activity": "fixed"}
WRONG = {"angle_error_deg": 5, "gain_error_db": 6, "phase_error_deg": 90, "noise_error_db": -3}
TRIALS = {
    "paper": build(**MIXED),
    "own-scatterers": build(**MIXED, scatterers="per-device", power_spread_db=6),
    "wrong-statistics": build(**WIDE, **WRONG, rician_db=5),
    "moved-scatterers": build(**WIDE | {"snr_db": 5}, moved_fraction=0.8, near_fraction=1),
    "unknown-k": build(**MIXED, load_swing=0.1),
    "path-loss": build("rayleigh", **RAYLEIGH, path_loss_exponent=5, activity="bernoulli"),
    "pilots-alone": build("rayleigh", **RAYLEIGH, power_spread_db=10, statistics="none"),
    "signatures": build(**MIXED | {"snr_db": 3}, max_delay=1, max_frequency_offset=0.3, data_bits=1),
    "taps": build("rayleigh", **RAYLEIGH, n_taps=2),
    "impulsive-samples": build(**MIXED | {"snr_db": 3}, impulse_rate=0.05, impulse_db=25),
    "impulsive-symbols": build(**WIDE | {"pilot_length": 12, "snr_db": -5}, impulse_rate=0.25, impulses="symbol"),
    "link-gains": build("cell-free", **CELL_FREE),
    "unknown-phases": build("partial-csi", **SIZES, n_antennas=4, snr_db=-5),
    "learning": build(**WIDE, rician_db=5, statistics="none", warmup_slots=20),
    "moves": build(**WIDE, rician_db=5, max_delay=1, move_rate=0.05, warmup_slots=12),
    "subcarriers": build("rayleigh", **RAYLEIGH | {"pilot_length": 4, "n_antennas": 2}, n_subcarriers=3),
    "ofdm": build("ofdm", **SIZES, n_antennas=4, n_subcarriers=2, snr_db=0),
    "persistence": build("rayleigh", **RAYLEIGH | {"activity": "bernoulli"}, persistence=0.8, warmup_slots=4),
    "learning-link-gains": build("cell-free", **CELL_FREE, statistics="none", warmup_slots=12),
}
"""Every detector meets trial 0 of each. They are small and hard, so that detectors err. Add more; never change one."""

TOLERANCE = 1e-5
"""A value may move by this fraction of itself, and by a hundredth of this fraction of the largest value beside it."""
ROUNDING = 1e-12
"""A trial is stored only if errors of this relative size in Y, far above a processor's, keep within the tolerance."""
UNSTABLE = "depends on rounding"


class RefusalError(Exception):
    """The stored scores stay as they are."""


@cache
def slots_of(trial):
    return list(TRIALS[trial].slots(seed=0, trial=0))


def with_rounding_errors(slots, seed):
    random = np.random.default_rng(seed)
    for slot in slots:
        received = slot.problem.received * (1 + ROUNDING * random.standard_normal(slot.problem.received.shape))
        yield replace(slot, problem=replace(slot.problem, received=received))


def answer(name, slots):
    """Return what the rows of results are made from, in the last slot. It is None if the detector refuses the trial."""
    detector, (*warm_up, last) = BUILT_IN[name](), slots
    try:
        if callable(getattr(detector, "start", None)):
            detector = detector.start()
            for slot in warm_up:
                detector.detect(slot.problem)
        found = detector.score(last) if isinstance(detector, Genie) else detector.detect(last.problem)
    except mmpgd.InputError:
        return None
    parts = {
        "scores": found.scores,
        "threshold": found.threshold,
        "signature": None if found.signature is None else found.signature[last.active],
        "channel_norm": None if found.channels is None else np.linalg.norm(found.channels),
    }
    return {part: [float(f"{x:.8g}") for x in np.ravel(values)] for part, values in parts.items() if values is not None}


def agree(found, stored):
    def close(values, expected):
        scale = np.abs(expected)[np.isfinite(expected)].max(initial=0)
        return len(values) == len(expected) and np.allclose(values, expected, TOLERANCE, TOLERANCE * scale / 100)

    return found is not None and found.keys() == stored.keys() and all(close(found[k], stored[k]) for k in stored)


def read(name):
    """Return a detector's stored revision, which is 0 if it has no golden scores, and its answers by trial."""
    path = FOLDER / f"{name}.json"
    answers = json.loads(path.read_text()) if path.exists() else {}
    return answers.pop("revision", 0), answers


def changed(name, answers):
    """List the trials on which a detector no longer gives the stored answers."""
    stable = (trial for trial in answers if answers[trial] != UNSTABLE)
    return [trial for trial in stable if not agree(answer(name, slots_of(trial)), answers[trial])]


def lacking(name, answers):
    """Return a detector's answers on the trials that it can run, but that are not among the stored ones."""
    found = {trial: answer(name, slots_of(trial)) for trial in TRIALS if trial not in answers}
    return {trial: one for trial, one in found.items() if one is not None}


def update(name):
    """Write a detector's file, and return the answers that are new in it."""
    revision, (stored_revision, answers) = BUILT_IN[name].revision, read(name)
    if revision < stored_revision:
        raise RefusalError(f"{name} has revision {revision}, but its golden scores are of revision {stored_revision}")
    if revision > stored_revision:
        answers = {}
    if trials := changed(name, answers):
        raise RefusalError(f"{name} has other scores on {', '.join(trials)}. Raise its revision, which is {revision}")
    if not (new := lacking(name, answers)):
        raise RefusalError(f"{name} has its golden scores for revision {revision} already")
    for trial, found in new.items():
        if not all(agree(answer(name, with_rounding_errors(slots_of(trial), seed)), found) for seed in range(3)):
            new[trial] = UNSTABLE
    lines = [
        f"{json.dumps(key)}: {json.dumps(value)}" for key, value in ({"revision": revision} | answers | new).items()
    ]
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return new


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="DETECTOR", nargs="+", choices=list(BUILT_IN))
    refused = False
    for name in parser.parse_args(arguments).names:
        try:
            with one_thread():
                new = update(name)
        except RefusalError as error:
            refused = True
            print(f"Refused: {error}.")
        else:
            unstable = [trial for trial in new if new[trial] == UNSTABLE]
            note = f" These are left out, since they depend on rounding: {', '.join(unstable)}." if unstable else ""
            print(f"{name}: {len(new) - len(unstable)} trials stored.{note}")
    return int(refused)


if __name__ == "__main__":
    raise SystemExit(main())
