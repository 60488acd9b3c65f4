"""How a stored summary is held against a printed value or a claimed trend."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

STANDARD_ERRORS = 3.0
AGREES, DIFFERS, UNRESOLVED, NOT_RUN = "agrees", "**differs**", "unresolved", "not run"
PRINTED, FROM_CODE, TRANSCRIBED = "printed", "from the authors' code", "from a transcription of their code"
Line = dict[Any, Any]


class NotRunError(LookupError):
    """The rows that a check needs are not stored, or have failed trials or a single one."""


@dataclass(frozen=True)
class Finding:
    """What was measured, in words, and the verdict."""

    ours: str
    verdict: str

    @classmethod
    def of(cls, ours: str, holds: object) -> "Finding":
        """Return a finding with a plain yes or no."""
        return cls(ours, AGREES if holds else DIFFERS)


@dataclass(frozen=True)
class Claim:
    """An experiment's name, what the paper says of it, and the check on its summary."""

    experiment: str
    statement: str
    check: Callable[[pd.DataFrame], Finding]


def lines(table: pd.DataFrame, **where: object) -> list[Line]:
    """Return the rows that have these values."""
    chosen = np.ones(len(table), dtype=bool)
    for key, value in where.items():
        chosen &= table[key].to_numpy() == value
    found = [dict(zip(table.columns, row, strict=True)) for row in table[chosen].to_numpy(object)]
    if not found or any(row.get("failures") or ("p_md" in row and row["trials"] < 2) for row in found):
        raise NotRunError
    return found


def line(table: pd.DataFrame, **where: object) -> Line:
    """Return the first row that has these values."""
    return lines(table, **where)[0]


def error(row: Line, column: str = "p_md") -> float:
    """Return a standard error. Where no miss was seen, it is that of one miss."""
    return float(row[f"{column}_se"] or (1 / (row["trials"] * row["n_active"]) if column == "p_md" else 1e-12))


def excess(first: Line, second: Line, column: str = "p_md") -> float:
    """Return first − second in standard errors. Summaries do not show the pairing, so this is conservative."""
    return float(first[column] - second[column]) / math.hypot(error(first, column), error(second, column))


def against_printed(row: Line, printed: float, papers_trials: int, column: str = "p_md") -> float:
    """Return ours − printed in standard errors, taking the paper's trials to vary as much as ours."""
    return float(row[column] - printed) / (error(row, column) * math.sqrt(1 + row["trials"] / papers_trials))


def with_interval(row: Line, column: str = "p_md") -> str:
    """Return a metric, its 95% interval and the number of trials."""
    if pd.isna(row.get(column)):
        raise NotRunError
    return f"{row[column]:.4f} ({row[f'{column}_low']:.4f} to {row[f'{column}_high']:.4f}; {row['trials']} trials)"


def direction(scores: Sequence[float]) -> str:
    """Judge effects that should all be positive, each in standard errors."""
    return DIFFERS if min(scores) < -STANDARD_ERRORS else AGREES if min(scores) > STANDARD_ERRORS else UNRESOLVED


def printed_value(row: Line, printed: float) -> Finding:
    """Hold a miss rate against one of the paper's, which are of 1000 trials."""
    distance = against_printed(row, printed, 1000)
    return Finding.of(f"{with_interval(row)}, {distance:+.1f} s.e.", abs(distance) <= STANDARD_ERRORS)


def against_value(row: Line, column: str, value: float, value_error: float) -> Finding:
    """Hold any metric against a value that has this standard error."""
    text = with_interval(row, column)
    # The interval's width also serves where no trial has differed from another, and the standard error is 0.
    ours = row[f"{column}_se"] or (row[f"{column}_high"] - row[f"{column}_low"]) / 4
    distance = (row[column] - value) / math.hypot(ours, value_error)
    return Finding.of(f"{text}, {distance:+.1f} s.e.", abs(distance) <= STANDARD_ERRORS)


def value_claim(
    experiment: str,
    detector: str,
    where: Mapping[str, object],
    column: str,
    value: float,
    value_error: float,
    shown_as: str | None = None,
    source: str = "",
) -> Claim:
    """Claim that a detector has this value of a metric, at the point that has these fields.

    ``source`` says where the value comes from, if a paper's values have several sources.
    """
    point = ", ".join(f"{field}={given}" for field, given in where.items())
    return Claim(
        experiment,
        f"{shown_as or detector}, {point}, {column}: {value}" + f" ({source})" * bool(source),
        lambda table: against_value(line(table, detector=detector, **where), column, value, value_error),
    )


def lowest(table: pd.DataFrame, keys: Sequence[str], rivals: Sequence[str]) -> Finding:
    """Check that no rival misses significantly less than MM-PGD at any point, and that it is clearly lowest at one."""
    margins = [
        min(excess(line(table, detector=rival, **{key: own[key] for key in keys}), own) for rival in rivals)
        for own in lines(table, detector="mm-pgd")
    ]
    counts = sum(m > 0 for m in margins), sum(m == 0 for m in margins), sum(m < 0 for m in margins)
    text = f"lowest at {counts[0]} of {len(margins)} points" + f", tied at {counts[1]}" * bool(counts[1])
    text += f", beaten at {counts[2]} (by at most {-min(margins):.1f} s.e.)" * bool(counts[2])
    return Finding(text, DIFFERS if min(margins) < -STANDARD_ERRORS else direction([max(*margins, 0)]))


def trend(
    table: pd.DataFrame, axis: str, panel: str | None, detectors: Sequence[str], sign: int, **where: object
) -> Finding:
    """Check that each curve moves one way from end to end, and never significantly back."""
    ends, exceptions = [], []
    for detector in detectors:
        rows = sorted(lines(table, detector=detector, **where), key=lambda row: row[axis])
        for value in sorted({row[panel] for row in rows}) if panel else [None]:
            curve = [row for row in rows if row.get(panel) == value]
            if len(curve) < 2:
                raise NotRunError
            back, a, b = min(
                ((sign * excess(b, a), a, b) for i, a in enumerate(curve) for b in curve[i + 1 :]), key=lambda x: x[0]
            )
            if back >= -STANDARD_ERRORS:
                back, a, b = sign * excess(curve[-1], curve[0]), curve[0], curve[-1]
            ends.append(back)
            if back <= STANDARD_ERRORS or len(detectors) <= 2:
                name = detector + (f" at {panel}={value:g}" if panel else "")
                exceptions.append(f"{name}: {a['p_md']:.4f} at {a[axis]:g}, {b['p_md']:.4f} at {b[axis]:g}")
    clear = sum(end > STANDARD_ERRORS for end in ends)
    text = f"clear on {clear} of {len(ends)} curves" + ("; " + "; ".join(exceptions[:4]) if exceptions else "")
    return Finding(text + f"; and {len(exceptions) - 4} more" * (len(exceptions) > 4), direction(ends))


def gap_grows(table: pd.DataFrame, axis: str, low: float, high: float, *, ratio: bool, **where: object) -> Finding:
    """Check that CWO-MMLE's excess over MM-PGD, as a ratio or a difference, is larger at ``high`` than at ``low``."""
    gaps, variance = [], 0.0
    for value in (low, high):
        theirs, ours = (line(table, detector=name, **where, **{axis: value}) for name in ("cwo-mmle", "mm-pgd"))
        if ratio and not (theirs["p_md"] and ours["p_md"]):
            return Finding(f"no miss at {axis}={value:g}, so no ratio", UNRESOLVED)
        gaps.append(math.log(theirs["p_md"] / ours["p_md"]) if ratio else theirs["p_md"] - ours["p_md"])
        variance += sum((error(row) / (row["p_md"] if ratio else 1)) ** 2 for row in (theirs, ours))
    shown = [f"{math.exp(gap):.1f}x" if ratio else f"{gap:.4f}" for gap in gaps]
    return Finding(
        f"{shown[0]} at {low:g}, {shown[1]} at {high:g}", direction([(gaps[1] - gaps[0]) / math.sqrt(variance)])
    )
