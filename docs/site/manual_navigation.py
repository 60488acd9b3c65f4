"""Make the site's navigation from the README's table of pages, so that the pages are listed in one place.

Sphinx warns of a page that the navigation lacks. So the build fails if the table leaves a page out.
"""

import re
import shutil

from docutils import nodes
from sphinx.addnodes import download_reference, pending_xref
from sphinx.application import Sphinx


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Give the README one part of the navigation for each row of the table under its heading "The manual"."""
    if page != app.config.root_doc:
        return
    table = source[0].partition("\n## The manual\n")[2].partition("\n## ")[0]
    for part, links in re.findall(r"^\| (.+?) \| (.*\]\(.*) \|$", table, re.M):
        pages = "".join(f"{title} <{name}>\n" for title, name in re.findall(r"\[(.+?)\]\((.+?)\.md\)", links))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}```\n"


def unlink_folders(app: Sphinx, tree: nodes.document) -> None:
    """Show a link to a folder as its text. A code host lists a folder, but the site has no page for one."""
    folder = (app.srcdir / app.env.docname).parent
    for link in list(tree.findall(pending_xref)):
        if link["reftype"] == "myst" and "/" in link["reftarget"] and (folder / link["reftarget"]).is_dir():
            link.replace_self(link.children)


def open_figures_in_place(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Make a link to a figure show it. Sphinx would offer it as a download, like any other file that is no page."""
    for link in list(tree.findall(download_reference)):
        if link.get("filename", "").endswith(".png"):
            address = "../" * page.count("/") + f"_downloads/{link['filename']}"
            link.replace_self(nodes.reference("", "", *link.children, refuri=address, internal=True))


def add_index_page(app: Sphinx, error: Exception | None) -> None:
    """Give the first page the name that readers and web servers look for."""
    if error is None:
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", unlink_folders)
    app.connect("doctree-resolved", open_figures_in_place)
    app.connect("build-finished", add_index_page)
