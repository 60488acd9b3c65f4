"""Make the API reference from the docstrings of ``mmpgd.__all__`` and of the built-in detectors.

The docstrings are plain text in Google's style, with code in double backticks and formulas in indented blocks.
"""

import inspect
import re

from docutils import nodes
from sphinx.addnodes import desc_content
from sphinx.application import Sphinx

import mmpgd
from mmpgd.detectors import DETECTORS
from mmpgd.metrics import METRICS
from mmpgd.scenarios.base import BuiltInScenario

MEMBERS_FOR_USERS = {
    BuiltInScenario: ["draw", "slots", "cell_generator"],
    mmpgd.Pool: ["from_samples", "n_devices", "n_signatures", "channel_power", "sequences"],
    mmpgd.Sweep: ["with_values", "variant"],
    mmpgd.Until: [],
    mmpgd.Smallest: [],
}
"""The other members of these classes serve the package itself. Any other class shows all its members."""

SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises|Examples?|Notes?|References):")
MARKUP = re.compile(r"(``.*?``|^\s*\*+\w+:|^\s*\* )|[|*]|_(?!\w)|(?<=\b[A-Za-z])\.(?= |$)")
INDEX = re.compile(r"(?<![A-Za-z0-9][A-Za-z0-9])(?<=[^\s_])(_[^\W_]{1,2}|\^[HT])(?![A-Za-z0-9_])")


def entry(title: str, kind: str, path: str, *options: str) -> str:
    """Return a heading, and the directive that puts an object's docstring under it."""
    return "\n".join(
        [f"\n## {title}\n\n```{{eval-rst}}", f".. auto{kind}:: {path}", *map("   ".__add__, options), "```\n"]
    )


def public_entry(name: str) -> str:
    """Return the entry of a name in ``mmpgd.__all__``."""
    thing, path = getattr(mmpgd, name), f"mmpgd.{name}"
    if not inspect.isclass(thing):
        return entry(name, "function", path)
    if issubclass(thing, Exception):
        return entry(name, "exception", path, ":show-inheritance:")
    for kind, members in MEMBERS_FOR_USERS.items():
        if issubclass(thing, kind):
            return entry(name, "class", path, *[f":members: {', '.join(members)}"] * bool(members))
    return entry(name, "class", path, ":members:")


def add_entries(app: Sphinx, page: str, source: list[str]) -> None:
    """Continue the two pages of the reference, whose files hold only an introduction."""
    if page == "docs/api":
        source[0] += "".join(public_entry(name) for name in mmpgd.__all__ if name != "__version__")
    elif page == "docs/api-detectors":
        for name, kind in DETECTORS.items():
            source[0] += entry(name, "class", f"{kind.__module__}.{kind.__name__}", ":no-index:")


def constructor_signature(app: Sphinx, kind: str, name: str, thing: type, *_: object) -> tuple[str, None] | None:
    """Return the arguments of a class's ``__init__``. Sphinx would show those of a ``__new__`` that checks them."""
    if kind != "class":
        return None
    parameters = list(inspect.signature(thing.__init__).parameters.values())[1:]
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])), None


def link_to_fields(app: Sphinx, kind: str, name: str, thing: type, options: object, lines: list[str]) -> None:
    """Leave out a built-in scenario's fields, which have a page of their own."""
    if kind == "class" and issubclass(thing, BuiltInScenario):
        text = re.sub(r"``BuiltInScenario`` describes [^.]*\.\s*", "", "\n".join(lines))
        lines[:] = re.sub(r"Args:\n(.+\n)+", "Its arguments are its :doc:`fields <fields>`.\n", text).split("\n")


def as_restructured_text(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Show an indented formula as it is written, and keep the characters of other formulas from being read as markup.

    Those are bars, stars, a trailing underscore, and the full stop after a single letter, which would start a list.
    """
    result: list[str] = []
    in_section = in_formula = in_doctest = False
    for previous, line in zip(["", *lines], lines, strict=False):
        in_doctest = bool(line) and (in_doctest or line.lstrip().startswith(">>>"))
        if line and not line.startswith(" "):
            in_section, in_formula = bool(SECTION.fullmatch(line)), False
        elif line and not (previous or in_section or in_formula):
            in_formula = True
            if not result[-2].endswith("::"):
                result += ["::", ""]
        result.append(line if in_formula or in_doctest else MARKUP.sub(lambda found: found[1] or "\\" + found[0], line))
    lines[:] = result


def set_indices(app: Sphinx, tree: nodes.document) -> None:
    """Set the indices in a docstring's formulas, such as those of ``s_n^H``, below and above the line."""
    for content in tree.findall(desc_content):
        for text in list(content.findall(nodes.Text)):
            if is_prose_or_formula(text.parent):
                parts = INDEX.split(text.astext())
                pieces = [
                    as_index(part) if i % 2 and parts[i - 1][-1:] + part not in METRICS else nodes.Text(part)
                    for i, part in enumerate(parts)
                ]
                text.parent.replace(text, pieces)


def is_prose_or_formula(node: nodes.Element) -> bool:
    """An indented block is a formula, unless it has what only code has: quotation marks, a prompt or a method."""
    is_block = isinstance(node, nodes.literal_block)
    return isinstance(node, nodes.paragraph) or (is_block and not re.search(r'"|>>>|\w\.[a-z_]{2}', node.astext()))


def as_index(text: str) -> nodes.Element:
    kind = nodes.subscript if text[0] == "_" else nodes.superscript
    return kind("", "", nodes.inline("", text[0], classes=["index-sign"]), nodes.Text(text[1:]))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_entries)
    app.connect("autodoc-process-signature", constructor_signature)
    app.connect("autodoc-process-docstring", link_to_fields, priority=300)
    app.connect("autodoc-process-docstring", as_restructured_text, priority=400)  # before Napoleon reads the sections
    app.connect("doctree-read", set_indices)
