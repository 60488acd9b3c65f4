"""Typeset the pages' LaTeX as MathML when the site is built, so that a browser needs no script and no network."""

import html
import re
from importlib.metadata import distribution
from pathlib import Path
from xml.etree import ElementTree

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# Not every system has a font for formulas, so the site carries the one that comes with this package.
FONT = Path(str(distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")))


BREAK_BEFORE = set("=\N{TILDE OPERATOR}≈≤≥←∝+−")
DEPTHS = dict.fromkeys("([{⟨", 1) | dict.fromkeys(")]}⟩", -1) | {"prefix": 1, "postfix": -1}


def in_pieces(mathml: str) -> str:
    """Cut a displayed formula where a narrow screen may break it. Chromium's MathML never breaks a line.

    A wide space separates equations. Within one, a piece begins at a relation, a sign or a second sum, outside
    all brackets.
    """
    formula = ElementTree.fromstring(re.sub(r"&(?!lt;|gt;|amp;)\w+;", lambda name: html.unescape(name[0]), mathml))
    equations, depth, after_operand = [[""]], 0, False
    for element in formula:
        sign = element[0] if element.tag in ("msub", "msup", "msubsup", "munder", "munderover") else element
        text = sign.text if sign.tag == "mo" else None
        if depth == 0 and element.tag == "mspace" and element.get("width") in ("1em", "2em"):
            equations.append([""])
            after_operand = False
            continue
        if depth == 0 and after_operand and (text in BREAK_BEFORE or (text == "∑" and text in equations[-1][-1])):
            equations[-1].append("<mi></mi>")  # so that a sign keeps the spaces that it has between two operands
        step = DEPTHS.get(text, DEPTHS.get(sign.get("form"), 0) * (text in ("‖", "|")))
        depth, after_operand = max(0, depth + step), text is None or step < 0
        equations[-1][-1] += ElementTree.tostring(element, encoding="unicode")
    pieces = ("".join(f'<math displaystyle="true">{piece}</math>' for piece in one) for one in equations)
    return "".join(f"<span>{one}</span>" for one in pieces)


def write_formula(translator: HTML5Translator, node: nodes.Element) -> None:
    """Write one formula. One that cannot be typeset gives a warning, which fails the build."""
    displayed = isinstance(node, nodes.math_block)
    try:
        mathml = LatexToMathML().convert_with_local_state(node.astext(), displaystyle=displayed)
        translator.body.append(f'<div class="formula">{in_pieces(mathml)}</div>' if displayed else mathml)
    except LatexError as error:
        logging.getLogger(__name__).warning("cannot typeset a formula: %s", error, location=node)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("config-inited", lambda _, config: config.html_static_path.append(str(FONT)))
