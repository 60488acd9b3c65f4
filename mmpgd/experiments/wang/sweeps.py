"""The paper's Monte Carlo sweeps. It gives the axes' end points; the values between them are this project's."""

import math

from mmpgd.sweep.definition import DEFAULT_DETECTORS, PAPER_DETECTORS, Sweep

_TWO_SNRS = {"snr_db": (0, 5)}
_ROBUSTNESS = ("mm-pgd", "cwo-mmle", "amp-map", "genie")
_WRONG_STATISTICS = ("mm-pgd", "cwo-mmle", "amp-map", "amp-robust", "genie")

SWEEPS = {
    sweep.name: sweep
    for sweep in (
        Sweep(
            name="exp1",
            title="SNR, under a weak line of sight",
            axis={"snr_db": (-10, -5, 0, 5, 10)},
            panels={"near_fraction": (0.25, 0.5, 0.75, 1)},
            fixed={"rician_db": -10},
        ),
        Sweep(name="exp2", title="Rician factor", axis={"rician_db": (-math.inf, -10, -5, 0, 5, 10)}, panels=_TWO_SNRS),
        Sweep(name="exp3", title="Pilot length", axis={"pilot_length": range(10, 61, 10)}, panels=_TWO_SNRS),
        Sweep(name="exp4", title="Number of active devices", axis={"n_active": range(10, 61, 10)}, panels=_TWO_SNRS),
        Sweep(
            name="exp5",
            title="Number of antennas",
            axis={"n_antennas": (16, 32, 64, 96, 128)},
            panels=_TWO_SNRS,
            fixed={"cell_radius_m": 1000},
        ),
        Sweep(
            name="exp6", title="Near-field fraction", axis={"near_fraction": (0, 0.25, 0.5, 0.75, 1)}, panels=_TWO_SNRS
        ),
        Sweep(
            name="exp7",
            title="Number of scatterers",
            axis={"n_scatterers": (2, 4, 8, 12, 16)},
            panels={"rician_db": (-10, 0)},
        ),
        Sweep(
            name="exp8",
            title="Number of devices, 12.5% of them active",
            axis={"n_devices": range(100, 501, 100)},
            panels=_TWO_SNRS,
            active_fraction=0.125,
        ),
        Sweep(
            name="angle-error",
            title="Error in the stored line-of-sight angles",
            axis={"angle_error_deg": (0, 0.5, 1, 2, 3, 4, 5)},
            panels=_TWO_SNRS,
            detectors=_WRONG_STATISTICS,
        ),
        Sweep(
            name="gain-error",
            title="Error in the stored path gains",
            axis={"gain_error_db": range(0, 11, 2)},
            panels=_TWO_SNRS,
            detectors=_WRONG_STATISTICS,
        ),
        Sweep(
            name="power-spread",
            title="Spread of the received powers",
            axis={"power_spread_db": range(0, 11, 2)},
            detectors=_ROBUSTNESS,
            trials=200,
        ),
        Sweep(
            name="roc",
            title="ROC, AUC and solver time at one point",
            fixed={"near_fraction": 0.3},
            detectors=(*PAPER_DETECTORS, "nf-cd", *DEFAULT_DETECTORS[len(PAPER_DETECTORS) :]),
            trials=500,
        ),
    )
}
