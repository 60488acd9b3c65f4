"""One look for every figure: a journal's sizes, and one colour and marker per detector."""

import contextlib
import io
import math
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure as Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from mmpgd.report import labels
from mmpgd.system.atomic import atomic_file

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16
DPI = 200
Styles = dict[str, dict[str, Any]]
_FORMULA = r"(?<!\\)\$.*?\$"
_SETTINGS: Any = {
    "font.size": 8,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextlib.contextmanager
def journal() -> Iterator[None]:
    """Draw in the project's style, without touching the user's settings."""
    with mpl.rc_context(_SETTINGS):
        yield


class JournalFigure(Figure):
    """A figure that keeps the project's style wherever it is drawn, and shows itself in a notebook."""

    def draw(self, renderer: RendererBase) -> None:
        with journal():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def varied(look: dict[str, Any], **changes: Any) -> dict[str, Any]:
    """Return line properties with some changed."""
    return look | changes


def theory_look(look: dict[str, Any], *, alone: bool) -> dict[str, Any]:
    """Return the line of a detector's theory: a pale band under its curve, or a dash at a point that is ``alone``."""
    dash = {"marker": "_", "markersize": 16, "markeredgewidth": 2.4, "linestyle": "none"} if alone else {}
    return {"color": look["color"], "linewidth": 2.4, "alpha": 0.4, "zorder": 2, **dash}


def title(label: str) -> str:
    """Return a detector's title, with dollars kept as text."""
    return labels.without_math(labels.detector_title(label))


def log_axis(axes: Axes, low: float, high: float) -> None:
    """Make the vertical axis logarithmic, and label its decades only, where it has two."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(numticks=12))
    axes.set_ylim(low, high)
    low, high = axes.get_ylim()
    decades = math.floor(math.log10(high)) - math.ceil(math.log10(low)) + 1
    between = LogFormatterSciNotation(minor_thresholds=(2, 0.4))
    axes.yaxis.set_minor_formatter(NullFormatter() if decades >= 2 else between)


def frame(figure: Figure, styles: Styles, note: str, *, height: float, theories: Styles | None = None) -> None:
    """Size the figure: a legend above panels of this height, and a note below.

    The legend has one line, or a few, for each group of detectors, and for their theories.
    """
    width = float(figure.get_size_inches()[0])
    groups = {f"{group}:": [label for label in styles if labels.group(label) == group] for group in labels.GROUPS}
    groups = {heading: members for heading, members in groups.items() if members}
    groups |= {"Theory:": list(theories)} if theories else {}
    columns = {
        h: max(1, int((width - 0.5) / (0.42 + 0.056 * min(max(len(title(x)) for x in m), 60))))
        for h, m in groups.items()
    }
    if width > COLUMN_INCHES and "Paper:" in groups and all(label in labels.PAPER for label in groups["Paper:"]):
        columns["Paper:"] = len(labels.PAPER)
    rows = {heading: -(-len(members) // columns[heading]) for heading, members in groups.items()}
    lines = _wrapped(note, int(width * 22))
    top, bottom = 0.155 * sum(rows.values()) + 0.05, 0.148 * len(lines) + 0.06
    total = top + height + bottom
    figure.set_size_inches(width, total)
    figure.set_layout_engine("constrained", rect=(0, bottom / total, 1, height / total))
    y = 1 - 0.04 / total
    for heading, members in groups.items():
        figure.text(0.06 / width, y - 0.015 / total, heading, va="top", fontsize=7.5, fontweight="bold")
        figure.legend(
            [Line2D([], [], **(theories if theories and heading == "Theory:" else styles)[label]) for label in members],
            [title(label) for label in members],
            loc="upper left",
            bbox_to_anchor=(0.48 / width, y),
            ncols=columns[heading],
            borderpad=0,
            borderaxespad=0,
            columnspacing=0.9,
            handletextpad=0.4,
            labelspacing=0.45,
        )
        y -= 0.155 * rows[heading] / total
    figure.text(0.06 / width, 0.04 / total, "\n".join(lines), va="bottom", fontsize=7)


def _wrapped(note: str, width: int) -> list[str]:
    """Wrap text in which a formula is as wide as two letters, and stays with its value."""
    formulas = iter(re.findall(_FORMULA, note))
    lines = textwrap.wrap(
        re.sub(_FORMULA, "\0\0", note).replace(" = ", "\xa0=\xa0").replace(" ≤ ", "\xa0≤\xa0").replace(" dB", "\xa0dB"),
        width,
    )
    return [re.sub("\0\0", lambda _: next(formulas), line) for line in lines]


def rendered(figure: Figure) -> dict[str, bytes]:
    """Return the bytes of a PNG and of a PDF, by their suffixes. The same figure gives the same bytes."""
    files, engine = {}, figure.get_layout_engine()
    with journal():
        try:
            if engine is not None:  # lay it out once, where matplotlib would do so, and draw it twice, for each file
                dpi, figure.dpi = figure.dpi, DPI
                engine.execute(figure)
                figure.dpi = dpi
                figure.set_layout_engine(None)
            for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                with io.BytesIO() as file:
                    figure.savefig(file, format=kind, dpi=DPI, metadata=metadata)
                    files[f".{kind}"] = file.getvalue()
        finally:
            figure.set_layout_engine(engine)
    return files


def save(figure: Figure, stem: Path) -> list[Path]:
    """Write a PNG and a PDF, and return their paths."""
    files = {stem.with_name(stem.name + suffix): content for suffix, content in rendered(figure).items()}
    for path, content in files.items():
        with atomic_file(path) as file:
            file.write(content)
    return list(files)


def import_backends() -> None:
    """Import what the first call of ``rendered`` would import."""
    from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401
