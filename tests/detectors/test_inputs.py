"""What each detector states that it uses and needs is what its scores show."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import mmpgd
from mmpgd.detectors import DETECTORS
from mmpgd.detectors.inputs import Input, holds
from mmpgd.report.labels import knowledge_note

SMALL = {"n_devices": 20, "n_active": 3, "n_antennas": 4, "pilot_length": 6}
PLAIN = mmpgd.Scenario(**SMALL, n_scatterers=2).draw(seed=0, trial=0).problem


def with_pool(problem, **changes):
    return replace(problem, pool=replace(problem.pool, **changes))


def pairs():
    """For each part, two problems that differ in nothing else."""
    power = PLAIN.pool.channel_power
    rayleigh = with_pool(PLAIN, mean=None, factors=None, isotropic=power)
    scattered = power - np.mean(np.abs(PLAIN.pool.mean) ** 2, axis=1)
    rician = with_pool(PLAIN, factors=None, isotropic=scattered)
    late = mmpgd.RayleighScenario(**SMALL, max_delay=1).draw(seed=0, trial=0).problem
    return {
        Input.NOISE: (rayleigh, replace(rayleigh, noise_variance=3 * PLAIN.noise_variance)),
        Input.K: (rayleigh, replace(rayleigh, n_active=5)),
        Input.GAINS: (rayleigh, with_pool(rayleigh, isotropic=power * np.geomspace(0.3, 3, 20))),
        Input.MEANS: (rician, with_pool(rician, mean=rician.pool.mean[:, ::-1])),
        Input.COVARIANCES: (PLAIN, rician),
        Input.SIGNATURES: (late, with_pool(late, signatures=None)),
        Input.LINK_GAINS: (rayleigh, with_pool(rayleigh, link_gains=np.tile([[0.2, 1.8], [1.5, 0.5]], (10, 1)))),
    }


@pytest.mark.parametrize("label", [*DETECTORS, "amp-map:use_n_active=false", "amp-online:use_stored=false"])
def test_a_detectors_scores_depend_on_just_what_it_says(label):
    detector, found = mmpgd.detector(label), Input.NOTHING
    for part, problems in (tried := pairs()).items():
        if not np.allclose(*(detector.detect(problem).scores for problem in problems), rtol=1e-5, atol=1e-8):
            found |= part
    if label == "mmv-amp":  # it estimates the noise, and takes the stated one only to tell that it has diverged
        found |= Input.NOISE
    assert list(found) == [part for part in detector.used() if part in tried]
    assert callable(getattr(detector, "start", None)) == (Input.EARLIER_SLOTS in detector.uses)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_runs_without_all_but_what_it_needs(name):
    detector = mmpgd.detector(name)
    lacking = {
        Input.K: replace(PLAIN, n_active=None),
        Input.GAINS: with_pool(PLAIN, mean=None, factors=None, isotropic=None),
    }
    assert set(detector.needs) <= set(lacking) and detector.needs in detector.uses
    for part, problem in lacking.items():
        assert holds(PLAIN, part) and not holds(problem, part)
        if part in detector.needs:
            with pytest.raises(mmpgd.InputError, match=f"^{name} needs "):
                detector.detect(problem)
        else:
            assert len(detector.detect(problem).scores) == 20


def test_a_caption_follows_what_the_detectors_use():
    assert knowledge_note(["cluster-cd", "nf-cd", "amp-robust", "amp-map", "mmv-amp", "mine"]) == (
        "AMP-MAP and AMP-Robust know the devices' gains and the activity rate. NF-CD uses the gains but not the rate. "
        "Cluster-CD uses the link gains but not the rate."
    )
    assert not knowledge_note(["mm-pgd", "cwo", "amp-robust"])


def test_the_manuals_table_is_made_from_the_classes():
    script = runpy.run_path(ROOT / "analysis" / "update_detectors.py")
    text = script["PAGE"].read_text(encoding="utf-8")
    assert script["page"](text) == text, "run analysis/update_detectors.py"
