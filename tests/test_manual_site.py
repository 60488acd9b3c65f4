"""The site that ``make docs`` builds reads without a network, and a broken page fails its build."""

import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from support import PATIENCE, ROOT, call

import mmpgd
from mmpgd.detectors import DETECTORS

pytest.importorskip("sphinx")


def build(source, status):
    command = ["-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs" / "site", source, "site"]
    return call(sys.executable, *command, status=status)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_site_in_a_browser():
    build(ROOT, status=0)
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page, requested, faults = browser.new_page(viewport={"width": 1400, "height": 900}), [], []
        expect.set_options(timeout=1000 * PATIENCE)
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: requested.append(request.url))
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", faults.append)

        page.goto(Path("site/index.html").resolve().as_uri(), wait_until="networkidle")
        page.get_by_placeholder("Search").fill("majorizer")
        page.keyboard.press("Enter")
        page.locator("#search-results").get_by_role("link", name="MM-PGD > The majorizer").click()
        expect(page.locator("#the-majorizer math mfrac").first).to_be_visible()
        assert page.evaluate("document.fonts.load('1em \"STIX Two Math\"').then(fonts => fonts.length)") == 1

        headings = {}
        for name in ("api", "api-detectors"):
            page.goto(Path(f"site/docs/{name}.html").resolve().as_uri())
            entries = page.locator("article section:has(> dl.py > dd > p) > h2").all_text_contents()
            headings[name] = {text.rstrip("¶") for text in entries}
            assert "**given" not in page.locator("article").inner_text()
    assert headings == {"api": set(mmpgd.__all__) - {"__version__"}, "api-detectors": set(DETECTORS)}
    assert not faults
    assert all(url.startswith(("file:", "data:")) for url in requested)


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
