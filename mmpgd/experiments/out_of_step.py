"""This project's sweeps of devices that are out of step, of impulsive noise, and of multipath channels."""

from mmpgd.sweep.definition import Sweep

_UNKNOWN_PHASES = {"phase_error_deg": 180}
_TRIALS = 200

SWEEPS = {
    sweep.name: sweep
    for sweep in (
        Sweep(
            name="frequency-offset",
            title="Frequency offsets",
            axis={"max_frequency_offset": (0, 0.25, 0.5, 1)},
            fixed=_UNKNOWN_PHASES,
            detectors=("cwo", "phase-ml", "block-cd", "amp-robust", "true-genie"),
            trials=_TRIALS,
        ),
        Sweep(
            name="delay",
            title="Delays, alone and with frequency offsets and impulses",
            axis={"max_delay": (0, 1, 2)},
            panels={"impulse_rate": (0, 0.02), "max_frequency_offset": (0, 0.5)},
            fixed=_UNKNOWN_PHASES | {"impulse_db": 25},
            detectors=("cwo", "block-cd", "rcwo", "amp-robust", "true-genie"),
            trials=_TRIALS,
        ),
        Sweep(
            name="impulses",
            title="Impulsive noise, on samples or on whole symbols",
            axis={"impulse_rate": (0.02, 0.05, 0.1)},
            panels={"impulses": ("sample", "symbol"), "impulse_db": (20, 25)},
            fixed=_UNKNOWN_PHASES,
            detectors=("cwo", "rcwo", "rcl-mp", "amp-robust", "true-genie"),
            trials=_TRIALS,
        ),
        Sweep(
            name="multipath",
            title="Taps of a multipath channel, with the pilot on subcarriers",
            scenario="rayleigh",
            axis={"n_taps": (1, 2, 4, 8)},
            fixed={"n_devices": 200, "n_active": 15, "n_antennas": 8, "pilot_length": 64, "snr_db": -10},
            detectors=("cwo", "block-cd", "amp-robust", "true-genie"),
            trials=_TRIALS,
        ),
    )
}
