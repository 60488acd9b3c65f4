"""``mmpgd sample``: one trial of a scenario, as a file that ``mmpgd detect`` reads."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from mmpgd.cli.grids import parse_settings
from mmpgd.files.containers import SIZE_LIMIT_GB
from mmpgd.files.layouts import stated_if_needed
from mmpgd.files.variables import SizeLimit
from mmpgd.plugins.octave.scenario import is_matlab_file
from mmpgd.scenarios import SCENARIOS
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.fields import settable
from mmpgd.sweep.point import Point
from mmpgd.sweep.slots import slot_counts, slots_of
from mmpgd.system.atomic import atomic_file
from mmpgd.validation import InputError

SMALL = {"n_devices": 100, "n_active": 10, "n_antennas": 32, "pilot_length": 20, "n_scatterers": 4, "snr_db": 5}
"""The fields where the user chooses none. No two sizes are equal, so that the shapes show which axis is which."""
_OF_THE_POOL = ("pilots", "mean", "isotropic", "factors", "signatures", "link_gains")


def sample(options: Namespace) -> int:
    """Write the pool, each slot's observation, and the answers."""
    path = Path(options.file).expanduser()
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path} must end in .npz or .mat")
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is")
    point = Point(_scenario(options), options.seed)
    if sizes := point.component.sizes():
        count = sum(slot_counts(point.scenario))
        entries = count * sizes.subcarriers * sizes.pilot_length * sizes.n_antennas
        SizeLimit(SIZE_LIMIT_GB).check(f"the signal of {count} slots", entries)
    arrays = _arrays(slot for _, slot in slots_of(point, options.trial, warm_up=True))
    with atomic_file(path) as file:
        if path.suffix.lower() == ".mat":
            scipy.io.savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)
    print(f"Wrote {path}: " + ", ".join(f"{name} {np.shape(value) or ''}".strip() for name, value in arrays.items()))
    active = np.atleast_2d(arrays["active"])
    if "signature" in arrays:
        print("The signatures that the active devices sent, from index 0:")
        for sent, mask in zip(np.atleast_2d(arrays["signature"]), active, strict=True):
            print(*sent[mask])
    print("The truly active devices, from index 0:")
    for mask in active:
        print(*np.flatnonzero(mask))
    return 0


def _scenario(options: Namespace) -> Any:
    known = {name for scenario in SCENARIOS.values() for name in settable(scenario)}
    if is_matlab_file(options.scenario):
        values = parse_settings(options.set, (), files=())
    else:
        values = parse_settings(options.set, known, files=("channels", "pilots"))
    if several := [name for name, given in values.items() if len(given) > 1]:
        raise InputError(f"a sample has one value of each field, but {several[0]} is given several")
    fixed = {name: given[0] for name, given in values.items()} if values or options.scenario else dict(SMALL)
    if options.observations and fixed.setdefault("n_slots", options.observations) != options.observations:
        raise InputError("--observations and n_slots say the same thing: give one of them")
    return Sweep(name="sample", scenario=options.scenario, fixed=fixed, detectors=["cwo"]).points[0].scenario


def _arrays(slots: Iterable[Realization]) -> dict[str, Any]:
    """Return what is known, by its name in a file. The first axis counts the slots, if there are several."""
    rows: list[dict[str, Any]] = []
    for slot in slots:
        if not rows:
            pool = slot.problem.pool
            arrays = {name: getattr(pool, name) for name in _OF_THE_POOL}
        for name in () if slot.problem.pool is pool else arrays:
            if not np.array_equal(arrays[name], getattr(slot.problem.pool, name)):
                raise InputError(f"a sample holds one pool, but {name} changes from slot to slot")
        told = ("received", "noise_variance", "n_active", "activity_rate")
        rows.append(
            {name: getattr(slot.problem, name) for name in told} | {"active": slot.active, "signature": slot.signature}
        )
    if slot.problem.extras:
        print(f"A sample holds no extras, so these are left out: {', '.join(slot.problem.extras)}")
    for name, first in rows[0].items():
        is_shared = len(rows) == 1 or (np.ndim(first) == 0 and all(row[name] == first for row in rows))
        arrays[name] = first if is_shared else np.array([row[name] for row in rows])
    arrays["sends"] = None if pool.signatures is None else pool.sends
    arrays["subcarriers"] = pool.subcarriers if pool.subcarriers > 1 else None
    arrays = {name: value for name, value in arrays.items() if value is not None and np.size(value)}
    return arrays | ({"mmpgd_layout": layout} if (layout := stated_if_needed(arrays)) else {})
