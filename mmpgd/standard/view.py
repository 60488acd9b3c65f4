"""What is shown of the standard benchmark, and its table for a terminal and in Markdown."""

import math
import shutil
import sys
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from mmpgd.detectors import DETECTORS
from mmpgd.detectors.inputs import Input
from mmpgd.report import labels
from mmpgd.report.tables import aligned, markdown_table
from mmpgd.report.view import View
from mmpgd.standard.results import StandardResults
from mmpgd.standard.set_ups import SEED, SET_UPS, VERSION
from mmpgd.sweep.identity import Identity
from mmpgd.system.plural import counted

CANNOT_RUN = "n/a"
HALVES = slice(0, len(SET_UPS) // 2), slice(len(SET_UPS) // 2, len(SET_UPS))
"""The set-ups of each half of a table on a page."""
_NOTE_WIDTH = 120


@dataclass(frozen=True, eq=False)
class StandardView(View):
    """The benchmark's summary, which has a table and a figure of its own.

    Args:
        identities: of its detectors, by label.
    """

    identities: Mapping[str, Identity] = field(default_factory=dict)

    @classmethod
    def of_benchmark(cls, results: StandardResults) -> "StandardView":
        """Summarise and rank."""
        identities = {row.identity.label: row.identity for rows in results.rows.values() for row in rows}
        users = [label for label, one in identities.items() if not one.built_in]
        title = f"The standard benchmark, version {VERSION}"
        return cls(results.name, title, "setup", [], results.summary(), users=users, identities=identities)

    @property
    def is_ranked(self) -> bool:
        """Whether the metric that is shown is the one that ranks."""
        return self.metric == "p_md"

    def given(self) -> list[str]:
        """List the detectors that have a row which was computed in this folder."""
        return list(self.summary["detector"][~self.summary["shipped"]].unique())

    def detectors(self) -> list[str]:
        """List the given detectors, and then the shipped ones."""
        return list(dict.fromkeys([*self.given(), *self.summary["detector"]]))

    def rank_text(self, row: Mapping[Any, Any]) -> str:
        """Return a row's rank, with ``=`` before it for a tie."""
        if not self.is_ranked or math.isnan(row["rank"]):
            return ""
        return "=" * bool(row["tied_with"]) + f"{row['rank']:.0f}"

    def rank_range(self, row: Mapping[Any, Any]) -> str:
        """Return a row's rank, as a range up to its worst rank for a tie."""
        text = self.rank_text(row)
        return f"{text[1:]}–{row['rank_worst']:.0f}" if text.startswith("=") else text

    def cell(self, row: Mapping[Any, Any] | None) -> tuple[str, str]:
        """Return the value and the rank that a table shows. Without a row, no trial has finished."""
        if row is None or row["cannot_run"] or math.isnan(value := row[self.metric]):
            return CANNOT_RUN if row and row["cannot_run"] else "-", ""
        return self.number(value) + "!" * bool(row["failures"]), self.rank_text(row)

    def number(self, value: float) -> str:
        """Return a value of the metric. A rate has no 0 before its point, so that twelve columns fit a terminal."""
        if not self.shown.logarithmic:
            return f"{value:.{self.shown.decimals}f}"
        decimals = 3 if value >= 0.01 else 4 if value >= 1e-4 else 6
        return f"{value:.{decimals}f}".removeprefix("0") if value else "0"

    def cells(self) -> dict[str, list[tuple[str, str]]]:
        """Return each detector's cells, in the order of the set-ups."""
        rows = {(row["setup"], row["detector"]): row for row in self.summary.to_dict("records")}
        return {label: [self.cell(rows.get((one.name, label))) for one in SET_UPS] for label in self.detectors()}

    def ordered(self, set_up: str) -> list[dict[Any, Any]]:
        """Return the rows of one set-up from the least value to the greatest, and then those without one."""
        rows = self.summary[self.summary["setup"] == set_up]
        return rows.sort_values([self.metric, "rank"], kind="stable").to_dict("records")

    @cached_property
    def scales(self) -> dict[str, tuple[float, float]]:
        """The ends of each set-up's axis. On a logarithmic one, a value of 0 is drawn at the lower end."""
        return {one.name: self._scale(one.name) for one in SET_UPS}

    def _scale(self, set_up: str) -> tuple[float, float]:
        metric = self.shown
        numbers = self.summary.loc[self.summary["setup"] == set_up, list(metric.columns[:3])].astype(float)
        numbers = numbers.where(numbers.abs() < math.inf)
        if numbers[self.metric].isna().all():
            return 0.1, 1
        if metric.logarithmic:
            seen = numbers.drop(columns=f"{self.metric}_low")
            seen = seen.where(seen > 0)
            return (seen.min().min() / 2.5, min(seen.max().max() * 1.3, 1.1)) if seen.notna().any().any() else (0.1, 1)
        low, high = numbers.min().min(), numbers.max().max()
        margin = 0.05 * (high - low) or 0.05
        return low - margin, high + margin

    def position(self, row: Mapping[Any, Any]) -> tuple[float, float, float]:
        """Return where a row's value and the ends of its interval are drawn. NaN is not drawn."""
        left, right = self.scales[row["setup"]]
        value, low, high = (
            min(max(row[column], left), right) if math.isfinite(row[column]) else math.nan
            for column in self.shown.columns[:3]
        )
        return value, low, high

    def figure_note(self) -> str:
        """Say how the figure is read."""
        zero = self.shown.logarithmic and (self.summary[self.metric] == 0).any()
        notes = ["Bars: 95% intervals.", "A rate of 0 is drawn at the left edge." * bool(zero)]
        return " ".join(filter(None, [*notes, self.rank_note("A tie is shown as a range of ranks.")]))

    def rank_note(self, ties: str = "= marks a tie within that sampling error.") -> str:
        """Say how the ranks are found, and how ties are shown."""
        if not self.is_ranked:
            return "Only P_MD is ranked."
        return (
            "A rank is 1 plus the number of detectors that miss less on the same trials, beyond the 95% interval of "
            f"the difference. {ties}"
        )

    def trial_note(self) -> str:
        """State every row's number of trials."""
        ran = self.summary[self.summary["cannot_run"] == ""]
        usual = {one.name: one.trials for one in SET_UPS}
        parts = [f"Trials, with seed {SEED}: {_by_set_up(usual)}."]
        for label, own in ran.groupby("detector", sort=False):
            counts = dict(zip(own["setup"], own["trials"], strict=True))
            if not counts.items() <= usual.items():
                parts.append(f"{label}: {_by_set_up(counts)}.")
        return " ".join(parts)

    def told_note(self) -> str:
        """Say what each detector is told."""
        shown = {one.name for one in self.identities.values() if one.built_in}
        uses = {name: kind.uses for name, kind in DETECTORS.items() if name in shown}
        users = {part.words()[0]: [name for name in uses if part in uses[name]] for part in Input}
        noiseless = ", ".join(name for name in uses if name not in users["noise"])
        parts = [
            "Every detector is given the same problem, and a detector of your own may use all of it.",
            f"The built-in ones use the pilots, the noise variance (except {noiseless}), and these "
            "where a set-up has them.",
        ]
        parts += [
            f"{item[0].upper()}{item[1:]}{' or the activity rate' * (item == 'K')}: {', '.join(names)}."
            for item, names in users.items()
            if names and item != "noise"
        ]
        return " ".join(parts)

    def notes(self) -> list[str]:
        """Say what a reader must know of the trials, the gaps and what the detectors are told."""
        summary, metric, notes = self.summary, self.shown, [self.trial_note()]
        gaps = summary[summary["cannot_run"] != ""]
        for cause, rows in gaps.groupby(
            gaps["cannot_run"].str.replace(": give the pool.*", "", regex=True), sort=False
        ):
            places = rows.groupby("detector", sort=False)["setup"].agg(", ".join)
            for where, own in places.groupby(places, sort=False):
                notes.append(f"{CANNOT_RUN}: {', '.join(own.index)} cannot run on {where}: {str(cause).rstrip('.')}.")
        if summary[self.metric][summary["cannot_run"] == ""].isna().any():
            notes.append(f"{metric.heading} is empty without {metric.needs}.")
        if failures := summary["failures"].sum():
            notes.append(f"!: {counted(failures, 'trial')} failed. {labels.FAILED_NOTE}")
        for label in summary["detector"][summary["shipped"]].unique():
            if "(revision " in label:
                name = self.identities[label].name
                notes.append(f"{name} has changed since its results were shipped. Name it as a detector to compute it.")
        return [*notes, self.told_note()]


def _by_set_up(counts: Mapping[str, int]) -> str:
    """Give the most common count, and then the others."""
    usual = pd.Series(counts).mode().max()
    others = [f"{count} in {name}" for name, count in counts.items() if count != usual]
    return f"{usual} a set-up" + f", but {', '.join(others)}" * bool(others)


def _two_lines(name: str) -> tuple[str, str]:
    first, hyphen, second = name.partition("-")
    return (first + hyphen, second) if hyphen else ("", first)


def terminal_table(view: StandardView, *, long: bool = False) -> str:
    """Return the set-ups across and the detectors down, with the notes. The ``long`` table has a line for each row."""
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    heading = f"{view.name}: {view.title}. {view.shown.heading}{' and rank' * view.is_ranked} in each set-up"
    notes = ["* was computed in this folder. The other rows ship with the package." if view.given() else _NO_DETECTORS]
    wrap = textwrap.TextWrapper(int(min(room, _NOTE_WIDTH)), subsequent_indent="  ", break_on_hyphens=False).fill
    blocks = [_long_block(view, one.name) for one in SET_UPS] if long else _blocks(view, room)
    notes += [*_standings(view), view.rank_note("") if long else view.rank_note(), *view.notes()]
    notes.append("Times are not compared, since the shipped results come from another machine.")
    return "\n\n".join([heading, *blocks, "\n".join(map(wrap, notes))])


def _blocks(view: StandardView, room: float) -> list[str]:
    """In a narrow terminal, the table goes on in further blocks."""
    given, lines = view.given(), []
    for label, cells in view.cells().items():
        lines.append((f"{'*' if label in given else ' '} {label}", cells))
        worst = view.summary[view.summary["detector"] == label].set_index("setup")["rank_worst"].dropna()
        if label in given and view.is_ranked and len(worst):
            ranks = [f"{worst[one.name]:.0f}" if one.name in worst else "" for one in SET_UPS]
            lines.append(("    at worst", [("", rank) for rank in ranks]))
    names, columns = ["", "", *(name for name, _ in lines)], []
    for index, set_up in enumerate(SET_UPS):
        own = [cells[index] for _, cells in lines]
        width = max(len(rank) for _, rank in own)
        columns.append([*_two_lines(set_up.name), *(f"{x} {rank:>{width}}" if width else x for x, rank in own)])
    for across in (12, 6, 4):
        parts = (columns[start : start + across] for start in range(0, len(columns), across))
        blocks = [aligned(list(zip(names, *part, strict=True)), left=1).strip("\n") for part in parts]
        if max(len(line) for block in blocks for line in block.splitlines()) <= room:
            break
    return blocks


def _long_block(view: StandardView, set_up: str) -> str:
    lines = [[set_up, "told", "trials", view.shown.heading, "95% interval", "rank"]]
    for row in view.ordered(set_up):
        low, high = (row[column] for column in view.shown.columns[1:3])
        name = f"{' ' if row['shipped'] else '*'} {row['detector']}"
        interval = "" if math.isnan(high) else f"{view.number(low)} to {view.number(high)}"
        value, ranks = view.cell(row)[0], view.rank_range(row).replace("–", " to ")
        lines.append([name, row["told"], str(row["trials"]), value, interval, ranks])
    return aligned(lines, left=2)


_NO_DETECTORS = "These rows ship with the package. To rank your detector among them, add --detectors mine.m."


def _standings(view: StandardView) -> list[str]:
    """Say of each given detector where no other is clearly better."""
    found = []
    for label in view.given() if view.is_ranked else ():
        own = view.summary[(view.summary["detector"] == label) & view.summary["rank"].notna()]
        first = list(own["setup"][own["rank"] == 1])
        if len(own):
            found.append(
                f"{label} is best or tied for best in {len(first)} of the {len(own)} set-ups that it ran on"
                + f": {', '.join(first)}" * (0 < len(first) < len(own))
                + "."
                + " With so few trials, a tie says little." * bool(own["trials"].min() < 20)
            )
    return found


def markdown_tables(view: StandardView) -> str:
    """Return the table in two halves, with the first ranks in bold."""
    blocks = []
    for part in HALVES:
        rows = []
        for label, cells in view.cells().items():
            rows.append([f"`{label}`", *(marked(cell, "**{}**".format) for cell in cells[part])])
        blocks.append(markdown_table(["Detector", *(one.name for one in list(SET_UPS)[part])], rows))
    return "\n\n".join(blocks)


def marked(cell: tuple[str, str], bold: Callable[[str], str]) -> str:
    """Return a cell as a page shows it: the rank in brackets, and in bold if it is the first."""
    value, rank = cell
    text = "0" * value.startswith(".") + value + f" ({rank})" * bool(rank)
    return bold(text) if rank.lstrip("=") == "1" else text
