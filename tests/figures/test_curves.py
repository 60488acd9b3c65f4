import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, store

import mmpgd
from mmpgd.cli import main
from mmpgd.figures import style
from mmpgd.metrics import METRICS

SCENARIO = mmpgd.RayleighScenario(n_devices=100, n_active=5, n_antennas=16, pilot_length=10, activity="bernoulli")


def test_the_theory_is_drawn_beside_its_own_detector_alone(capsys):
    """At β/σ² = 1 and 1/0.3, N/L = 10, M = 16 and ε = 0.05, Liu and Yu's formulas give P_MD = 0.1586 and 0.0149."""
    axis = {"snr_db": [-10, -10 - 10 * np.log10(0.3)]}
    store(
        mmpgd.Sweep(
            name="amp", scenario=SCENARIO, axis=axis, detectors=["mmv-amp", "cwo"], trials=3, metric="threshold_p_md"
        )
    )
    (line,) = [line for line in mmpgd.Analysis().figure("amp").axes[0].lines if line.get_alpha()]
    assert line.get_ydata().tolist() == pytest.approx([0.1586, 0.0149], abs=2e-4)
    assert main(["export", "amp", "--output=.", "--formats=pgfplots"]) == 0
    (plotted,) = re.findall(r"addplot.*opacity.*coordinates {(.*)}", Path("amp-figure.tex").read_text())
    assert list(map(float, re.findall(r",(.*?)\)", plotted))) == pytest.approx(line.get_ydata().tolist(), rel=1e-5)
    assert main(["report", "amp", "--no-mlflow", "--metric=NMSE-dB"]) == 0
    assert re.search(r"\nmmv-amp, theory +-1\.15 ", capsys.readouterr().out)
    assert main(["report", "amp", "--no-mlflow", "--metric=NMSE-dB", "--long-table"]) == 0
    assert re.search(r"NMSE \(dB\) +95% interval +theory.*\n.* -1\.15 ", capsys.readouterr().out)


@pytest.mark.parametrize("axis", [{}, {"snr_db": [-15, 20]}])
def test_the_figure_shows_the_chosen_metric(axis):
    store(mmpgd.Sweep(name="any", scenario=SCENARIO, axis=axis, detectors=["cwo"], trials=3))
    summary = mmpgd.Results().summary("any")
    for name, metric in METRICS.items():
        if axis or name != "p_md":
            axes = mmpgd.Analysis().figure("any", metric=name).axes[0]
            zero = next((tick.get_position()[1] for tick in axes.get_yticklabels() if tick.get_text() == "$0$"), 0)
            drawn = summary[name].where(summary[name] != 0, zero)
            assert axes.lines[0].get_ydata().tolist() == pytest.approx(drawn.tolist(), nan_ok=True)
            assert (axes.get_ylabel(), axes.get_yscale() == "log") == (metric.title, metric.logarithmic)


def test_a_metric_that_a_saved_summary_lacks_is_empty():
    Path("saved").mkdir()
    table = mmpgd.Analysis(reference=ROOT / "analysis" / "reference").summary("exp8")
    table.loc[:, :"code_version"].drop(columns=["pilots", "activity"]).to_csv("saved/exp8.csv", index=False)
    saved = mmpgd.Analysis(reference="saved")
    assert saved.summary("exp8")[["p_exact", "nmse_db", "p_fa_high"]].isna().all(axis=None)
    assert saved.summary("exp8")["active_total"].tolist() == (table["trials"] * table["n_active"]).tolist()
    figure = saved.figure("exp8", metric="nmse_db")
    style.save(figure, Path("empty"))
    assert figure.axes[0].texts[0].get_text() == "No value"
    assert not np.isnan(saved.figure("exp8", metric="p_fa").axes[0].lines[0].get_ydata()).all()


@pytest.mark.parametrize(("low", "high"), [(0.012, 0.6), (0.0101, 0.99), (0.11, 0.16), (0.05, 0.3), (0.009, 0.11)])
def test_a_logarithmic_axis_has_two_numbers_to_read_it_by(low, high):
    figure = style.Figure()
    axes = figure.subplots()
    style.log_axis(axes, low, high)
    figure.draw_without_rendering()
    ticks = [tick for tick in axes.get_yticklabels(which="both") if low <= tick.get_position()[1] <= high]
    assert 2 <= sum(bool(tick.get_text()) for tick in ticks) <= 12
