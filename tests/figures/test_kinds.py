"""Each kind of figure shows the numbers that the stored scores give."""

import numpy as np
import pytest
from support import Matched, store

import mmpgd
from mmpgd.cli import main
from mmpgd.report.choices import Choices
from mmpgd.report.kinds import chart_of
from mmpgd.report.view import View

CELL = mmpgd.RayleighScenario(n_devices=30, n_active=5, n_antennas=4, pilot_length=6, snr_db=-3, deployment=1)


def stored(**changes):
    store(mmpgd.Sweep(**{"name": "s", "scenario": CELL, "detectors": [Matched(), "cwo"], "trials": 12} | changes))
    return mmpgd.Results().summary("s")


def scores_of(detector, scenario=CELL):
    draws = [scenario.draw(trial=trial) for trial in range(12)]
    return np.array([detector.detect(one.problem).scores for one in draws]), np.array([one.active for one in draws])


def curve(axes, marker):
    (line,) = [line for line in axes.lines if line.get_marker() == marker]
    return line.get_xydata()


def marker_of(figure, title):
    (legend,) = figure.legends
    return next(
        h for h, text in zip(legend.legend_handles, legend.texts, strict=True) if text.get_text() == title
    ).get_marker()


def test_each_point_of_the_roc_is_that_of_a_threshold():
    stored(axis={"n_antennas": [4, 8]})
    figure = mmpgd.Analysis().figure("s", kind="roc", at={"n_antennas": 4})
    (axes,), (scores, active) = figure.axes, scores_of(Matched())
    truth = np.array([[(scores[~active] > level).mean(), (scores[active] <= level).mean()] for level in scores.flat])
    drawn = curve(axes, marker_of(figure, "matched"))
    assert len(drawn) > 10
    assert all(np.isclose(truth, point).all(axis=1).any() for point in drawn)
    assert (axes.get_xscale(), axes.get_yscale(), figure.get_size_inches()[0]) == ("log", "log", 3.5)
    assert len(mmpgd.Analysis().figure("s", kind="roc").axes) == 2


def test_the_distribution_over_devices_is_that_of_their_own_misses():
    summary = stored().set_index("detector")
    scores, active = scores_of(Matched())
    missed = active & (scores < np.sort(scores)[:, [-5]])
    seen = active.any(axis=0)
    rates = missed.sum(axis=0)[seen] / active.sum(axis=0)[seen]
    table = mmpgd.Results().devices("s")
    assert table.query("detector == 'matched'")["p_md"].tolist() == pytest.approx(rates)
    figure = mmpgd.Analysis().figure("s", kind="devices")
    x, y = curve(figure.axes[0], marker_of(figure, "matched"))[1::2].T
    assert y.tolist() == pytest.approx([(rates <= rate).mean() for rate in x])

    table = mmpgd.Results().devices("s", p_fa=0.1).groupby("detector")[["misses", "activations"]].sum()
    pooled = mmpgd.Results().summary("s", p_fa=[0.1]).set_index("detector")["p_md_at_0.1"]
    assert (table["misses"] / table["activations"]).to_dict() == pytest.approx(pooled.to_dict())
    assert missed.sum() == summary["misses"]["matched"]


def test_the_caption_warns_where_devices_do_not_last():
    stored(fixed={"deployment": None}, trials=2)
    assert "Every trial draws a new cell" in mmpgd.Analysis().figure("s", kind="devices").caption


def test_a_swept_option_is_a_curve_against_time_and_a_shared_axis_names_no_detector():
    axis = {("cwo.sweeps", "sbl.iterations"): [(1, 1), (2, 2), (3, 3)]}
    summary = stored(axis=axis, detectors=["cwo", "sbl", Matched()], trials=4)
    figure = mmpgd.Analysis().figure("s", kind="time")
    for label, title, points in ("cwo", "CWO", 3), ("sbl", "SBL", 3), ("matched", "matched", 1):
        rows = summary[summary["detector"] == label][["seconds", "p_md"]].head(points)
        assert curve(figure.axes[0], marker_of(figure, title)) == pytest.approx(rows.to_numpy())
    assert [text.get_text() for text in figure.axes[0].texts] == ["1", "2", "3"] * 2
    assert mmpgd.Analysis().figure("s").axes[0].get_xlabel() == "Sweeps or iterations"

    stored(name="crossed", axis={"cwo.sweeps": [1, 2]}, panels={"sbl.iterations": [1, 3]}, detectors=["cwo", "sbl"])
    (axes,) = mmpgd.Analysis().figure("crossed", kind="time").axes
    assert [text.get_text() for text in axes.texts] == ["1", "2", "1", "3"]


def test_the_heat_map_has_each_value_in_its_cell_and_the_contour_at_the_target():
    """With P_MD = 10^(K − L), the contour of 0.01 is the line L = K + 2."""
    summary = stored(axis={"pilot_length": [5, 6, 8]}, panels={"n_active": [2, 5]}, detectors=[Matched()], trials=1)
    summary = summary.assign(p_md=10.0 ** (summary["n_active"] - summary["pilot_length"]))
    view = View("s", "", "pilot_length", ["n_active"], summary.sample(frac=1, random_state=0))
    (panel,) = chart_of(view, Choices(kind="heat-map")).panels
    assert np.log10(panel.cells.values) == pytest.approx(np.array([[-3, -4, -6], [0, -1, -3]]))
    (contour,) = panel.lines
    assert np.subtract(contour.x, contour.y) == pytest.approx(2)
    assert (min(contour.x), max(contour.x)) == pytest.approx((5, 7))

    def message(target, **columns):
        changed = View("s", "", "pilot_length", ["n_active"], summary.assign(**columns))
        return chart_of(changed, Choices(kind="heat-map", target=target)).panels[0].message

    assert message(1e-9) == "Target not reached"
    assert message(0.5, p_md=0.0, p_md_high=0.1) == "Target met everywhere"
    assert message(1e-4, p_md=0.0, p_md_high=0.1) == "Too few trials for the target"


def test_a_kind_that_the_grid_does_not_suit_is_refused_with_the_cause(capsys):
    stored(axis={"snr_db": [-3, 0]}, trials=1)
    assert main(["report", "s", "--no-mlflow", "--kind=heat-map"]) == 2
    assert "needs two fields" in capsys.readouterr().err
    with pytest.raises(mmpgd.InputError, match="needs positive numbers"):
        mmpgd.Analysis().figure("s", log_x=True)
    with pytest.raises(mmpgd.InputError, match="heat-map"):
        mmpgd.Analysis().figure("s", kind="heatmaps")


def test_the_theory_follows_an_option_on_the_axis():
    cell = mmpgd.RayleighScenario(n_devices=40, n_active=4, n_antennas=8, pilot_length=12, snr_db=-10)
    stored(scenario=cell, axis={"mmv-amp.iterations": [1, 2, 32]}, detectors=["mmv-amp"], trials=1)
    axes = mmpgd.Analysis().figure("s", metric="nmse_db").axes[0]
    (line,) = [line for line in axes.lines if line.get_alpha()]
    alone = [mmpgd.detector("mmv-amp", iterations=n).theory(cell.sizes(), cell.snrs())["nmse_db"] for n in (1, 2, 32)]
    assert line.get_ydata().tolist() == pytest.approx(alone)
    assert alone[0] > alone[1] > alone[2]
