"""Put the right page first in a search. Sphinx alone lists the pages that hold a word in the order of their titles.

The terms in ``search_terms.toml`` lead straight to their sections. For other words, ``static/search_order.js`` ranks
the pages by how much they say about them.
"""

import collections
import json
import posixpath
import re
import tomllib
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import index
from sphinx.application import Sphinx
from sphinx.util import logging

TERMS = {
    posixpath.normpath(f"docs/{place}"): [" ".join(term.lower().split()) for term in text.split(",")]
    for place, text in tomllib.loads(Path(__file__).with_name("search_terms.toml").read_text(encoding="utf-8")).items()
}
DEFINING_PAGES = ("docs/results", "docs/fields", "docs/detectors")
"""The first column of their tables holds the names of the metrics, the fields and the detectors."""
_counts: dict[str, collections.Counter[str]] = {}


def spellings(term: str) -> set[str]:
    """Return the ways in which a term may be typed."""
    words = re.split("[ _-]", term)
    forms = {term, *(sign.join(words) for sign in (" ", "-", "_", ""))}
    forms |= {"-".join(words[:2]) + " " + " ".join(words[2:])} if len(words) > 2 else set()
    return forms | {f"{form}s" for form in forms if len(term) > 2}


def add_terms(app: Sphinx, tree: nodes.document) -> None:
    """Give a page its terms as main entries of the index. A section that is gone fails the build."""
    for place, terms in TERMS.items():
        page, _, anchor = place.partition("#")
        if page == app.env.docname:
            if anchor and anchor not in tree.ids:
                logging.getLogger(__name__).warning("search_terms.toml names %s, which is no section", place)
            tree += index(entries=[("single", form, anchor, "main", None) for one in terms for form in spellings(one)])


def add_defined_names(app: Sphinx, tree: nodes.document) -> None:
    """Lead from a name such as ``p_equal`` to the table that explains it, unless the name is among the terms."""
    if app.env.docname in DEFINING_PAGES:
        taken = {form for terms in TERMS.values() for term in terms for form in spellings(term)}
        names = {name.astext() for row in tree.findall(nodes.row) for name in row[0].findall(nodes.literal)}
        tree += index(entries=[("single", name, "", "main", None) for name in names - taken])


def check_pages(app: Sphinx, environment: object) -> None:
    for page in sorted({place.partition("#")[0] for place in TERMS} - app.env.found_docs):
        logging.getLogger(__name__).warning("search_terms.toml names %s, which is no page", page)


def count_words(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Count the words of a page, cut to their stems as the search cuts them."""
    language = app.builder.indexer.lang
    words = (word for text in tree.findall(nodes.Text) for word in language.split(text.astext()))
    _counts[page] = collections.Counter(language.stem(word).lower() for word in words)


def write_counts(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        text = f"const WORD_COUNTS = {json.dumps(_counts, separators=(',', ':'), sort_keys=True)};\n"
        (app.outdir / "_static" / "word_counts.js").write_text(text, encoding="utf-8")


def add_scripts(app: Sphinx, page: str, *_: object) -> None:
    if page == "search":
        app.add_js_file("word_counts.js")
        app.add_js_file("search_order.js")


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", add_terms)
    app.connect("doctree-read", add_defined_names)
    app.connect("env-check-consistency", check_pages)
    app.connect("doctree-resolved", count_words)
    app.connect("html-page-context", add_scripts)
    app.connect("build-finished", write_counts)
