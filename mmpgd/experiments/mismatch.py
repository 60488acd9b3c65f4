"""This project's sweeps of what the paper leaves open: stale statistics, a wrong noise level, correlated devices."""

from mmpgd.sweep.definition import Sweep

_DETECTORS = ("cwo", "mm-pgd", "phase-ml", "amp-map", "amp-robust", "true-genie")

SWEEPS = {
    name: Sweep(name=name, title=title, axis={field: values}, detectors=_DETECTORS)
    for name, title, field, values in (
        ("phase-error", "Error in the stored line-of-sight phases", "phase_error_deg", (0, 30, 60, 90, 135, 180)),
        ("moved-scatterers", "Scatterers that have moved", "moved_fraction", (0, 0.25, 0.5, 0.75, 1)),
        ("noise-error", "Error in the stated noise level", "noise_error_db", (-6, -3, 0, 3, 6)),
        ("path-correlation", "Fading that devices share", "path_correlation", (0, 0.25, 0.5, 0.75, 1)),
    )
}
