"""A figure as plain data. matplotlib and pgfplots both draw this, so the two forms of a figure cannot differ.

Every text has math between dollars, and a dollar of the user's own as ``\\$``. A look holds matplotlib's line
properties, as ``looks.py`` gives them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from mmpgd.numerics.arrays import Real

FORMULA = r"(?<!\\)\$.*?\$"
COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16
COLOUR_MAP = ("#ffffd9", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d7fb8")
"""From low to high. It gets darker steadily, for print in grey, and a black line shows on all of it."""
GREY = "#e0e0e0"
"""Where no error was seen."""
GUIDE: dict[str, Any] = {"color": "#666666", "linewidth": 0.6, "linestyle": "--"}


@dataclass(frozen=True)
class Scale:
    """An axis, or the colours of a heat map.

    Args:
        ticks: places and their labels. One without a label is a minor tick. None leaves them to the library.
        band: the stretch of the axis that stands for the value 0.
    """

    title: str
    limits: tuple[float, float]
    log: bool = False
    ticks: Mapping[float, str] | None = None
    band: tuple[float, float] | None = None

    @property
    def is_crowded(self) -> bool:
        """Whether the labels of a horizontal axis must be slanted."""
        texts = [text for text in (self.ticks or {}).values() if text and "$" not in text]
        return max(map(len, texts), default=0) * len(texts) > 56


@dataclass(frozen=True, eq=False)
class Line:
    """Points in order. A NaN leaves a gap.

    Args:
        bars: the lower and the upper end of each point's interval.
        texts: to write beside the points.
    """

    x: ArrayLike
    y: ArrayLike
    look: Mapping[str, Any]
    bars: tuple[ArrayLike, ArrayLike] | None = None
    texts: Sequence[str] = ()


class Cells(NamedTuple):
    """A heat map's values (rows, columns), between these edges. On a logarithmic scale, a 0 is grey."""

    x_edges: Real
    y_edges: Real
    values: Real


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes, with a ``message`` in its middle if it has something to say."""

    title: str
    lines: Sequence[Line]
    cells: Cells | None = None
    message: str = ""


class Key(NamedTuple):
    """One entry of a legend."""

    title: str
    look: Mapping[str, Any]


Legend = Mapping[str, Sequence[Key]]
"""Groups of entries by their headings. A legend without groups has the one heading ``""``."""


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels that share their scales, a legend above them, and a caption's sentences."""

    x: Scale
    y: Scale
    panels: Sequence[Panel]
    legend: Legend
    notes: Sequence[str]
    colours: Scale | None = None
    one_column: bool = False
    shows_caption: bool = True

    @property
    def across(self) -> int:
        """The number of panels side by side."""
        return 1 if self.one_column else min(2, len(self.panels))

    @property
    def down(self) -> int:
        """The number of rows of panels."""
        return -(-len(self.panels) // self.across)

    @property
    def inches(self) -> float:
        """Its width: one column of a journal's page, or both."""
        return COLUMN_INCHES if self.across == 1 else PAGE_INCHES

    @property
    def caption(self) -> str:
        """Its notes as one paragraph."""
        return " ".join(filter(None, self.notes))

    def panel_title(self, index: int) -> str:
        """Return a panel's title, after its letter if there are several."""
        letter = f"({ascii_lowercase[index % 26]}) " * (len(self.panels) > 1)
        return (letter + self.panels[index].title).strip()


def legend_columns(titles: Sequence[str], inches: float) -> int:
    """Return the most columns in which a legend fits this width, whether it is filled by rows or by columns.

    >>> legend_columns(["MM-PGD", "CWO", "Proposed"], 3.5), legend_columns(["A long name for a new detector"] * 3, 3.5)
    (3, 1)
    """
    widths = sorted((0.39 + 0.058 * max(map(len, title.split("\n"))) for title in titles), reverse=True)
    most = max(1, sum(sum(widths[:count]) <= inches for count in range(1, len(widths) + 1)))
    return -(-len(titles) // -(-len(titles) // most))  # the fewest columns that need no more rows
