"""This project's sweeps of a cell that lasts, in which ``amp-online`` learns the statistics from the pilots alone.

The pool holds the exact statistics of slot 0. ``amp-robust`` uses them, and ``use_stored=false`` hides them from
``amp-online``. A trial is a cell of its own, and every line of sight has a new, unknown phase in each slot.
"""

from mmpgd.sweep.definition import Sweep

_FROM_PILOTS = "amp-online:use_stored=false"
_UNKNOWN_PHASES = {"phase_error_deg": 180}

SWEEPS = {
    sweep.name: sweep
    for sweep in (
        Sweep(
            name="learning",
            title="Slots that a receiver has seen, starting from the pilots alone",
            axis={"warmup_slots": (0, 10, 25, 50, 100, 200)},
            fixed=_UNKNOWN_PHASES | {"n_slots": 20},
            detectors=("cwo", _FROM_PILOTS, "amp-robust"),
            trials=10,
        ),
        Sweep(
            name="mobility",
            title="Devices that move to new places",
            axis={"move_rate": (0, 0.002, 0.005, 0.01)},
            fixed=_UNKNOWN_PHASES | {"warmup_slots": 150, "n_slots": 30},
            detectors=("cwo", _FROM_PILOTS, "amp-robust"),
            trials=10,
        ),
        Sweep(
            name="load",
            title="False alarms under a changing load, with a target of 0.001",
            axis={"load_swing": (0.3, 0.6, 0.9)},
            fixed=_UNKNOWN_PHASES | {"warmup_slots": 200, "n_slots": 100},
            detectors=("cwo", "amp-online:false_alarm_rate=0.001:use_stored=false", "amp-robust"),
            trials=10,
            metric="threshold_p_fa",
        ),
    )
}
