"""The experiments that ``all`` leaves out."""

import numpy as np
import pytest
from support import ROOT, store

import mmpgd
from mmpgd.catalogue.summary_sources import CsvSummaries, ResultsSummaries
from mmpgd.experiments import EXPERIMENTS, out_of_step, wang_liu
from mmpgd.report.labels import scenario_of
from mmpgd.report.tables import sweep_table
from mmpgd.sweep.entry import Entry

SMALL = {"n_devices": 30, "n_active": 4, "pilot_length": 12}
NEW_MODELS = [*out_of_step.SWEEPS, "partial-csi", "impulse-paper", "delay-paper", "delay-paper-120", "cell-free"]


def last_point(name, **fields):
    """Store two small trials, and return their view."""
    sweep = mmpgd.experiment(name, trials=2)
    last = {field: values[-1] for field, values in (sweep.axis | sweep.panels).items()}
    store(sweep.with_values({field: [value] for field, value in (last | SMALL | fields).items()}))
    return ResultsSummaries(mmpgd.Results()).view(name)


@pytest.mark.parametrize("name", NEW_MODELS)
def test_each_runs_and_says_what_amp_robust_is_told(name):
    view = last_point(name)
    assert view.summary[view.metric].notna().all()
    assert not view.summary["failures"].any()
    assert "AMP-Robust knows the devices' gains and the activity rate." in sweep_table(view, 0.01)


def test_without_statistics_amp_robust_is_not_said_to_know_them():
    assert "knows" not in sweep_table(last_point("multipath", statistics="none"), 0.01)


def test_beside_a_detector_that_estimates_the_noise_ours_is_said_to_know_it():
    table = sweep_table(last_point("ofdm-paper", n_antennas=2), 0.01)
    assert "AMP-Robust is told the noise variance, and GMMV-AMP is not." in " ".join(table.split())


def test_the_delay_papers_rates_are_counts_over_signatures():
    small = {"n_devices": [30], "n_active": [12], "pilot_length": [10], "n_antennas": [4]}
    sweep = mmpgd.experiment("delay-paper", trials=5, detectors=["block-cd:threshold=0.12"]).with_values(small)
    store(sweep)
    misses = false_alarms = wrong_delays = 0
    for drawn in map(sweep.points[0].draw, range(5)):
        found = mmpgd.detector("block-cd").detect(drawn.problem)
        sent = drawn.active[:, None] & (drawn.signature[:, None] == np.arange(5))
        above = found.scores > 0.12 * drawn.problem.pool.isotropic
        declared = above[:, None] & (found.signature[:, None] == np.arange(5))
        misses, false_alarms = misses + (sent & ~declared).sum(), false_alarms + (declared & ~sent).sum()
        wrong_delays += (declared & ~sent)[drawn.active].sum()
    (row,) = mmpgd.Results().summary("delay-paper").to_dict("records")
    assert wrong_delays > 0
    assert row["threshold_p_signature"] == pytest.approx(misses / (5 * 12))
    assert wang_liu.their_false_alarm_rate(row) == pytest.approx(false_alarms / (5 * (30 * 5 - 12)))


def test_an_experiment_spells_its_detectors_as_the_results_do():
    """The comparison with the papers looks its rows up by these texts."""
    texts = sorted({text for sweep in EXPERIMENTS.values() for text in sweep.detectors})
    assert [Entry.of(text).identity.label for text in texts] == texts


def test_given_pilots_have_no_theory():
    pilots = np.exp(2j * np.pi * np.random.default_rng(0).random((12, 30)))
    scenario = mmpgd.RayleighScenario(pilots=pilots, n_active=3, n_antennas=4)
    sweep = mmpgd.Sweep(name="s", scenario=scenario, axis={"snr_db": [0]}, detectors=["mmv-amp"], trials=2)
    store(sweep)
    assert ResultsSummaries(mmpgd.Results()).view("s").series["theory"].isna().all()


def test_summaries_saved_before_a_field_was_added_show_it_at_its_default():
    saved = CsvSummaries(ROOT / "analysis" / "reference")
    assert "max_delay" not in (ROOT / "analysis" / "reference" / "exp8.csv").read_text()
    for table in (saved.view("exp8").summary, saved.paired("exp8", "amp-map", "mm-pgd")):
        assert scenario_of(table) == "mixed-field"
        assert set(table["max_delay"]) == {0}
