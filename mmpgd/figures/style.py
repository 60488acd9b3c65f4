"""One look for every figure: a journal's fonts, a legend above, a caption below, and metadata in its files."""

import contextlib
import io
import math
import os
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure as Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from mmpgd.report import labels
from mmpgd.report.chart import FORMULA, Key, Legend, legend_columns
from mmpgd.system import invocation
from mmpgd.system.atomic import atomic_file, write_text
from mmpgd.system.version import code_version

DPI = 200
_LONGEST_NAME = 24
_METADATA = {"png": ("Software", "Comment"), "pdf": ("Creator", "Subject"), "svg": ("Creator", "Description")}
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
    """A figure that keeps the project's style wherever it is drawn, and shows itself in a notebook.

    Attributes:
        caption: its setting, its trials and what its parts mean, with math between dollars.
        as_latex: returns it as a pgfplots figure, given the name for its label.
    """

    caption = ""
    as_latex: Callable[[str], str] | None = None

    def draw(self, renderer: RendererBase) -> None:
        with journal():
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as matplotlib does, with the release and the running command in the metadata of a PNG, PDF or SVG.

        A name that ends in ``.tex`` gets a pgfplots figure, which lacks any changes that were made with matplotlib.
        """
        suffix = os.path.splitext(fname)[1][1:] if isinstance(fname, str | os.PathLike) else ""
        kind = (options.get("format") or suffix or mpl.rcParams["savefig.format"]).lower()
        if kind == suffix == "tex" and self.as_latex is not None:
            write_text(Path(fname), self.as_latex(Path(fname).stem))
            return
        if names := _METADATA.get(kind):
            made = dict(zip(names, (f"mmpgd {code_version()}", invocation.command()), strict=True))
            options["metadata"] = made | (options.get("metadata") or {})
        with journal():
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def short(title: str) -> str:
    """Drop the middle of a long name, since names with options differ at their ends."""
    half = _LONGEST_NAME // 2
    return labels.without_math(title if len(title) <= _LONGEST_NAME else f"{title[: half - 1]}…{title[-half:]}")


def log_axis(axes: Axes, low: float, high: float) -> None:
    """Make the vertical axis logarithmic, and label its decades only, where it has two."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(numticks=12))
    axes.set_ylim(low, high)
    low, high = axes.get_ylim()
    decades = math.floor(math.log10(high)) - math.ceil(math.log10(low)) + 1
    between = LogFormatterSciNotation(minor_thresholds=(2, 0.4))
    axes.yaxis.set_minor_formatter(NullFormatter() if decades >= 2 else between)


def frame(figure: JournalFigure, legend: Legend, note: str, *, height: float, shows_note: bool = True) -> None:
    """Size the figure: a legend above panels of this height, and a note below. Each group starts a new line."""
    width, indent = float(figure.get_size_inches()[0]), 0.48 if any(legend) else 0.08
    blocks = [(heading, *_laid_out(keys, width - indent)) for heading, keys in legend.items()]
    figure.caption, lines = note, _wrapped(note, int(width * 21.5)) if shows_note else []
    top, bottom = sum(inches for *_, inches in blocks) + 0.05, 0.148 * len(lines) + 0.06
    total = top + height + bottom
    figure.set_size_inches(width, total)
    figure.set_layout_engine("constrained", rect=(0, bottom / total, 1, height / total))
    y = 1 - 0.04 / total
    for heading, keys, columns, inches in blocks:
        if heading:
            figure.text(0.06 / width, y - 0.015 / total, heading, va="top", fontsize=7.5, fontweight="bold")
        figure.legend(
            [Line2D([], [], **key.look) for key in keys],
            [key.title for key in keys],
            loc="upper left" if heading else "upper center",
            bbox_to_anchor=(indent / width if heading else 0.5, y),
            ncols=columns,
            borderpad=0,
            borderaxespad=0,
            columnspacing=0.9,
            handletextpad=0.4,
            labelspacing=0.45,
        )
        y -= inches / total
    figure.text(0.06 / width, 0.04 / total, "\n".join(lines), va="bottom", fontsize=7)


def _laid_out(keys: Sequence[Key], inches: float) -> tuple[list[Key], int, float]:
    """Return a legend's entries with their long titles wrapped, its number of columns, and its height in inches."""
    keys = [Key("\n".join(_wrapped(key.title, int(17 * (inches - 0.3)))), key.look) for key in keys]
    columns = legend_columns([key.title for key in keys], inches)
    return keys, columns, 0.155 * -(-len(keys) // columns) + 0.125 * sum(key.title.count("\n") for key in keys)


def _wrapped(note: str, width: int) -> list[str]:
    """Wrap text in which a formula is as wide as two letters, and stays with its value."""
    formulas = iter(re.findall(FORMULA, note))
    lines = textwrap.wrap(
        re.sub(FORMULA, "\0\0", note).replace(" = ", "\xa0=\xa0").replace(" ≤ ", "\xa0≤\xa0").replace(" dB", "\xa0dB"),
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
