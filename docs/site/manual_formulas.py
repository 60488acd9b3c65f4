"""Typeset the pages' LaTeX as MathML when the site is built, so that a browser needs no script and no network."""

from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# Not every system has a font for formulas, so the site carries the one that comes with this package.
FONT = Path(str(distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")))


def write_formula(translator: HTML5Translator, node: nodes.Element) -> None:
    """Write one formula. One that cannot be typeset gives a warning, which fails the build."""
    displayed = isinstance(node, nodes.math_block)
    try:
        mathml = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=displayed)
        translator.body.append(f'<div class="formula">{mathml}</div>' if displayed else mathml)
    except LatexError as error:
        logging.getLogger(__name__).warning("cannot typeset a formula: %s", error, location=node)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("config-inited", lambda _, config: config.html_static_path.append(str(FONT)))
