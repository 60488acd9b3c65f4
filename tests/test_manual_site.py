"""The site that ``make docs`` builds reads without a network, and a broken page fails its build."""

import importlib
import re
import shutil
import sys
from collections import Counter
from itertools import chain
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from support import PATIENCE, ROOT, call

import mmpgd
from mmpgd.detectors import DETECTORS

pytest.importorskip("sphinx")
pytestmark = pytest.mark.xdist_group("manual")
in_a_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")


def build(source, **options):
    command = ["-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs" / "site", source, "site"]
    return call(sys.executable, *command, **options)


FIRST_HITS = {
    "P_MD": "results.html#summaries",
    "false-alarm rate": "results.html#summaries",
    "NMSE": "results.html#the-channel-estimate",
    "frequency offset": "out-of-step.html",
    "CFO": "out-of-step.html",
    "Access-points": "out-of-step.html#cell-free-arrays-and-partly-known-channels",
    "near field": "model.html",
    "OFDM": "more-models.html#subcarriers",
    "Eb/N0": "more-models.html#unsourced-access",
    "heatmap": "figures.html#heat-map",
    "required SNR": "your-search.html",
    "MATLAB": "your-matlab-detector.html",
    # These only contain a term.
    "missed detection rate": "results.html#summaries",
    "CFO compensation": "out-of-step.html",
    # search_terms.toml has none of these.
    "majorizer": "mm-pgd.html#the-majorizer",
    "cavity": "amp-",
    "authentication token": "cluster.html",
    "check_detector": "api.html#mmpgd.check_detector",
    "p_equal": "results.html",
}
CUT_OFF = """() => [...document.querySelectorAll("math")].filter((formula) => {
    const own = formula.getBoundingClientRect(), page = formula.closest("td, article").getBoundingClientRect();
    return own.left < page.left - 1 || own.right > page.right + 1;
}).map((formula) => formula.textContent)"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    build(ROOT, status=0, cwd=folder)
    return folder / "site"


@pytest.fixture(scope="module")
def page(site):
    """A phone's screen. No page may fail, or ask for anything but the site's own files."""
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page, requested, faults = browser.new_page(viewport={"width": 390, "height": 800}), [], []
        expect.set_options(timeout=1000 * PATIENCE)
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: requested.append(request.url))
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", faults.append)
        yield page
    assert not faults
    assert all(url.startswith(("file:", "data:")) for url in requested)


@in_a_browser
def test_a_search_lists_the_right_page_first(site, page):
    page.goto((site / "index.html").as_uri(), wait_until="networkidle")
    found = {}
    for query in FIRST_HITS:
        with page.expect_navigation():
            page.get_by_placeholder("Search").evaluate("(box, q) => { box.value = q; box.form.submit() }", query)
        expect(page.locator("#search-results h2")).to_have_text("Search Results")
        hits = page.locator("#search-results li a").evaluate_all("hits => hits.map(hit => hit.getAttribute('href'))")
        found[query] = hits[0] if hits else ""
    assert {query: hit for query, hit in found.items() if not hit.startswith(f"docs/{FIRST_HITS[query]}")} == {}


@in_a_browser
def test_no_formula_is_cut_off_on_a_phone(site, page):
    cut_off = {}
    for file in [file for file in site.glob("docs/*.html") if "<math" in file.read_text()]:
        page.goto(file.as_uri())
        assert page.evaluate("document.fonts.load('1em \"STIX Two Math\"').then(fonts => fonts.length)") == 1
        cut_off[file.stem] = page.evaluate(CUT_OFF)
    assert "mm-pgd" in cut_off
    assert {name: formulas for name, formulas in cut_off.items() if formulas} == {}


@in_a_browser
def test_the_reference_is_whole_and_its_examples_copy_as_they_are_written(site, page):
    for name, names in {"api-detectors": set(DETECTORS), "api": set(mmpgd.__all__) - {"__version__"}}.items():
        page.goto((site / "docs" / f"{name}.html").as_uri())
        entries = page.locator("article section:has(> dl.py > dd > p) > h2").all_text_contents()
        assert {text.rstrip("¶") for text in entries} == names
        copied = page.locator("article").evaluate("all => (getSelection().selectAllChildren(all), `${getSelection()}`)")
        assert "**given" not in copied
    assert all(line.strip() in copied for line in mmpgd.run.__doc__.rpartition("::")[2].splitlines())
    assert "h_n ~ CN(0, g_n I)" in copied
    assert page.locator("sub").count()
    assert not page.locator("sub", has_text=re.compile("^_(md|fa)$")).count()


def test_no_term_is_given_to_two_pages(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "site")
    search = importlib.import_module("manual_search")
    spellings = [{form for term in terms for form in search.spellings(term)} for terms in search.TERMS.values()]
    assert [form for form, count in Counter(chain(*spellings)).items() if count > 1] == []


def test_each_kind_of_broken_page_fails_the_build():
    Path("source/docs").mkdir(parents=True)
    Path("source/README.md").write_text(
        "# Start\n\n## The manual\n\n| A | B |\n|---|---|\n| Part | [One](docs/one.md) |\n"
    )
    Path("source/docs/unlisted.md").write_text("# Unlisted\n")
    links = "[a](gone.md) [b](../README.md#lost) [c](#nowhere) [d](../code/absent.py) [e](../README.md#the-manual)"
    Path("source/docs/one.md").write_text(f"# One\n\n{links} ![f](missing.png) $\\nonsense$\n")
    output = build("source", status=1)
    faults = ["gone", "lost", "nowhere", "absent.py", "missing.png", "cannot typeset", "unlisted.md"]
    assert [fault for fault in faults if fault not in output] == []
    assert "the-manual" not in output
