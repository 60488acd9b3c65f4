"""``mmpgd ui``: its links in a real browser, and its server as a shared one."""

import contextlib
import json
import re
import shutil
import signal
import sqlite3
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest
from mlflow import MlflowClient
from playwright.sync_api import expect, sync_playwright
from support import AS_BACKGROUND_JOB, MMPGD, Background, Matched, free_port, raw, store, tiny, wait_for

import mmpgd
from mmpgd.cli import main
from mmpgd.standard.experiment import StandardPresentation
from mmpgd.standard.results import StandardResults
from mmpgd.tracking import mirror, ui
from mmpgd.tracking.runs import Run
from mmpgd.tracking.store import Store

pytestmark = pytest.mark.xdist_group("mlflow server")
WAIT = 60_000
MANY = 11  # MLflow draws ten runs unless it is told otherwise


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The UI of a folder whose store is of another MLflow, so that it has to be built again."""
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    detectors = [Matched(f"d{number}") for number in range(MANY)]
    store(tiny(name="panels", panels={"rician_db": [1, 10]}, detectors=detectors, trials=2), folder=folder)
    with contextlib.closing(sqlite3.connect(folder / "mlflow.db")) as database, database:
        database.execute("CREATE TABLE alembic_version AS SELECT 'of another MLflow' AS version_num")
    command = [*AS_BACKGROUND_JOB, *MMPGD, "ui", f"--port={port}", f"--results={folder}"]
    with Background(*command, log=folder / "log") as process:
        process.until_it_says("Ctrl-C")
        yield SimpleNamespace(folder=folder, url=f"http://127.0.0.1:{port}", said=process.output)
        process.family()
        process.process.send_signal(signal.SIGINT)
        process.finish()
        wait_for(lambda: not process.family(), process.family)


def runs_of(link, client):
    """The runs that a link's filter finds."""
    experiment, query = re.search(r"experiments/(\d+)/runs\?(.*)", link).groups()
    state = {name: values[0] for name, values in parse_qs(query).items()}
    if view := state.get("viewStateShareKey"):
        state = json.loads(client.get_experiment(experiment).tags[f"mlflow.sharedViewState.{view}"])
    return {run.info.run_name: run for run in client.search_runs([experiment], state["searchFilter"])}


@pytest.fixture(scope="module")
def page():
    """One tab for all tests, so that MLflow's scripts are fetched and compiled once."""
    if shutil.which("chromium") is None:
        pytest.skip("needs chromium on PATH")
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags, timeout=WAIT)
        page = browser.new_page(viewport={"width": 1500, "height": 900})
        expect.set_options(timeout=WAIT)
        page.set_default_timeout(WAIT)
        yield page


def expect_all_curves(page, title):
    charts = page.locator('[data-testid="experiment-view-compare-runs-card"]')
    chart = charts.filter(has=page.get_by_role("heading", name="p_md", exact=True))
    expect(chart.get_by_text(re.compile(rf", {title} \(p_md\)$"))).to_have_count(MANY)  # the legend
    expect(chart.locator(".scatterlayer .trace")).to_have_count(2 * MANY)  # MLflow draws two a run
    expect(charts).to_have_count(3)


def test_a_printed_link_opens_on_all_curves_of_one_panel_also_after_reload_and_back(server, page):
    assert not (server.folder / "mlflow-incomplete").exists()
    links = {title: link for link, title in re.findall(r"panels: (\S+)  (.*)", server.said)}
    assert list(links) == ["rician_db=1", "rician_db=10"]
    for title, link in links.items():
        page.goto(link)
        expect_all_curves(page, title)
    assert page.evaluate("localStorage.getItem('mlflow.assistant.panelOpen_v1')") in (None, "false")
    page.evaluate("history.replaceState(history.state, '', location.hash.replace('Asc=false', 'Asc=true'))")
    page.reload()
    expect_all_curves(page, title)
    page.wait_for_url(re.compile("orderByAsc=true"))  # the user's own order of the runs

    page.get_by_role("link", name=f"d0, {title}").click()
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_text("panels.csv").first.click()
    expect(page.get_by_text("n_antennas").first).to_be_visible()
    page.get_by_text("panels.png").first.click()
    expect(page.locator("img[src^='data:image'], img[src^='blob:']").first).to_be_visible()
    while "viewStateShareKey" not in page.url:
        page.go_back()
    expect_all_curves(page, title)


def test_after_a_top_up_the_old_pages_say_so_and_lead_to_the_new_run(server, page, no_drawing):
    def top_up(trials):
        sweep = tiny(name="more", detectors=[Matched("a"), Matched("b")], trials=trials)
        mmpgd.run(sweep, serial=True, results=server.folder)
        return client.search_runs([client.get_experiment_by_name("more").experiment_id], order_by=["run_name"])

    client = MlflowClient(server.url)
    (a, b), (new, _) = top_up(1), top_up(2)
    experiment, compared = a.info.experiment_id, json.dumps([a.info.run_id, b.info.run_id])
    page.goto(f'{server.url}/#/compare-runs?runs={compared}&experiments=["{experiment}"]')
    expect(page.get_by_text("[outdated] b").first).to_be_visible()
    for tab in ("/artifacts", ""):
        page.goto(f"{server.url}/#/experiments/{experiment}/runs/{a.info.run_id}{tab}")
        expect(page.get_by_role("heading", name="[outdated] a")).to_be_visible()
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open the run that replaces it").click()
    assert opened.value.url.startswith(f"{server.url}/#/experiments/{experiment}/runs/{new.info.run_id}")
    opened.value.close()


def test_the_standard_benchmark_opens_on_its_ranking_and_compares_within_a_set_up(server, page, capsys):
    """MM-PGD cannot run on the last set-up, so its last one is not CWO's."""
    shipped, own = StandardPresentation.of(StandardResults(mmpgd.Results())), Store(server.folder)
    summary, names = shipped.view.summary.set_index(["detector", "setup"]), ["mm-pgd", "cwo"]
    made = [run for run in shipped.runs() if run.name in names]
    mirror.log_runs(own, "standard", "v1", made, [], between_runs=lambda: None)
    ui._print_links(own, server.url)
    (link,) = re.findall(r"standard: (\S+)  the ranking", capsys.readouterr().out)
    page.goto(link)
    for row, name in enumerate(reversed(names)):  # MLflow lists the newest run first
        cell = page.locator(f'.ag-row[row-index="{row}"] [col-id*="rank/paper"]')
        expect(cell).to_have_text(f"{summary['rank'][name, 'paper']:.0f}")
        page.locator(f'.ag-row[row-index="{row}"] input').first.click()

    page.get_by_role("button", name="Compare").click()
    grids = page.locator(".ReactVirtualized__Grid")  # the names and the values, of only the rows that are in sight
    values = grids.nth(1)
    for set_up in ("cell-free", "pilots-alone"):
        label, metrics = page.get_by_role("link", name=f"p_md/{set_up}"), sorted(key for key, *_ in made[1].metrics)
        values.evaluate("(grid, row) => grid.scrollTop = 45 * row", metrics.index(f"p_md/{set_up}"))
        top = label.evaluate("link => link.parentElement.style.top")
        page.wait_for_function("([names, values]) => names.scrollTop === values.scrollTop", arg=grids.element_handles())
        expected = [f"{round(summary['p_md'][name, set_up], 3):g}".replace("nan", "NaN") for name in reversed(names)]
        expect(values.locator(f'[style*="top: {top}"]')).to_have_text(expected)


@pytest.mark.parametrize("release", ["this", "earlier", "earlier, on a shared store"])
def test_each_link_finds_the_runs_of_one_panel_of_one_variant(release, tmp_path, monkeypatch, capsys):
    def log(variant, titles, value=0.5):
        labels, metrics = ["a", "a, x=1"], [("p_md", value, 0)]
        names = [{label: ", ".join(filter(None, [label, title])) for label in labels} for title in titles]
        params = {label: {"detector": label, "detector_id": variant} for label in labels}
        made = [Run(name, params[label], metrics, "") for panel in names for label, name in panel.items()]
        mirror.log_runs(own, "s", variant, made, [], between_runs=lambda: None)
        return [(variant, sorted(panel.values())) for panel in names]

    def linked():
        ui._print_links(own, "http://server")
        links = re.findall(r"^s: (\S+)", capsys.readouterr().out, re.MULTILINE)
        found = [runs_of(link, own.client) for link in links]
        return sorted((*{run.data.params["detector_id"] for run in one.values()}, sorted(one)) for one in found)

    own = Store(tmp_path)
    with monkeypatch.context() as patch:
        if release != "this":
            patch.setattr(mirror, "save_views", lambda *_: None)
        expected = log("v", ["x=1", "x=10", "x=it's \"`%_\\ and ü"]) + log("w", ["x=1"]) + log("no panels", [""])
    own.is_embedded = "shared" not in release
    assert linked() == sorted(expected)
    views = own.client.get_experiment_by_name("s").tags.keys() - {"mlflow.experimentKind"}
    assert len(views) == 5 * own.is_embedded
    if release == "this":
        assert sorted(log("v", ["x=1"], 0.1) + expected[3:]) == linked()
        assert len(views & own.client.get_experiment_by_name("s").tags.keys()) == 3


def test_a_server_that_is_down_is_caught_up_later_and_is_always_asked(server, no_drawing, monkeypatch, capsys):
    def logged():
        found = client.search_runs([client.get_experiment_by_name("tiny").experiment_id])
        return {run.info.run_name: run for run in found}

    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
        patch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        mmpgd.run(tiny(), serial=True)
    assert "'mmpgd report tiny' logs them later" in capsys.readouterr().err
    assert len(raw("results")) == 24
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
    client = MlflowClient(server.url)
    assert main(["report", "tiny"]) == 0
    first = logged()
    assert main(["report", "tiny"]) == 0
    assert {run.info.run_id for run in logged().values()} == {run.info.run_id for run in first.values()}
    client.delete_run(first["cwo"].info.run_id)
    client.log_metric(first["mm-pgd"].info.run_id, "p_md", 7, step=99)
    mmpgd.run(tiny(), serial=True)
    assert {name: run.data.metrics for name, run in logged().items()} == {n: r.data.metrics for n, r in first.items()}

    with contextlib.closing(sqlite3.connect(server.folder / "mlflow.db")) as database, database:
        others = [(f"a colleague's {number}", 2**60) for number in range(1000)]  # newer, and first by name
        columns = "name, creation_time, last_update_time, artifact_location, lifecycle_stage"
        database.executemany(f"INSERT INTO experiments ({columns}) VALUES (?1, ?2, ?2, '/', 'active')", others)
    theirs = client.get_experiment_by_name("a colleague's 7").experiment_id
    client.create_run(theirs, tags={"mmpgd.source": "another folder"})
    shutil.copytree("results", "copy")
    for folder in ("results", "copy"):
        capsys.readouterr()
        assert main(["ui", "--results", folder]) == 0
        ((name, link),) = re.findall(r"(.*): (http.*viewStateShareKey.*)", capsys.readouterr().out)
        assert (name, set(runs_of(link, client))) == ("tiny", {"mm-pgd", "cwo"})
    assert not client.get_experiment(theirs).tags
    assert not Path("results/mlflow.db").exists()
