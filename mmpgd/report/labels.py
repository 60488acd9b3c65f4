"""What fields, values and detectors are called in tables and figures."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from mmpgd import scenarios
from mmpgd.detectors import DETECTORS
from mmpgd.detectors.base import Look
from mmpgd.detectors.inputs import Input
from mmpgd.scenarios.base import SHARED_FIELDS
from mmpgd.sweep.detector_text import BUILT_IN, used_by
from mmpgd.sweep.grid import is_option
from mmpgd.system.plural import counted

LOOKS: dict[str, Look] = {name: kind.look for name, kind in BUILT_IN.items()}
PAPER = [name for name, look in LOOKS.items() if look.group == "Paper"]
GREEDY = [name for name, look in LOOKS.items() if look.coarse]
GROUPS = ("Paper", "Peers", "Ours", "Yours")
COARSE_NOTE = "ranks only K devices, so its ROC and AUC are coarse"
FAILED_NOTE = "A failed trial counts as missing all K devices, and voids the AUC and P_equal."
_UNITS = {"db": "dB", "dbm": "dBm", "hz": "Hz", "deg": "deg", "m": "m", "km": "km"}
LEVEL_NOTE = "A level line is a detector without that option, computed once."
THEORY = "theory"
BUILT_IN_SUFFIX = " (built-in)"
"""Of a built-in detector that runs beside a user's of its name."""


def base_name(label: str) -> str:
    """Return a detector's name without its options."""
    return label.partition(":")[0].removesuffix(BUILT_IN_SUFFIX)


def detector_title(label: str) -> str:
    """Return a detector as a reader knows it: ``MM-PGD (iterations=50)``."""
    name, options = base_name(label), label.partition(":")[2]
    return (LOOKS[name].title if name in LOOKS else name) + (f" ({options.replace(':', ', ')})" if options else "")


def group(label: str) -> str:
    """Return the one of ``GROUPS`` that a detector belongs to."""
    return LOOKS[base_name(label)].group if base_name(label) in LOOKS else "Yours"


def in_order(labels: Sequence[str]) -> list[str]:
    """Sort distinct detectors: the paper's, other published ones, this project's, then the user's."""
    known = sorted(LOOKS, key=lambda name: GROUPS.index(group(name)))
    return sorted(set(labels), key=lambda x: (known.index(base_name(x)) if base_name(x) in known else len(known), x))


def knowledge_note(labels: Iterable[str], title: Callable[[str], str] = detector_title) -> str:
    """Say what this project's detectors are told, where they are shown beside other papers' that use less.

    >>> knowledge_note(["amp-robust", "block-cd:sweeps=5", "cwo"])
    "AMP-Robust knows the devices' gains and the activity rate. CWO and Block-CD use neither."
    """
    subject = partial(subject_of, title=title)
    using: dict[str, list[str]] = {}
    for label in in_order([label for label in labels if base_name(label) in DETECTORS]):
        using.setdefault(_knowledge(used_by(label)), []).append(base_name(label))
    ours = [name for name in using.pop("both", []) if group(name) == "Ours"]
    less = [name for names in using.values() for name in names]
    untold = [name for name in (*using.get("only K", ()), *using.get("neither", ())) if name not in ours]
    if ours and (learners := [name for name in untold if Input.EARLIER_SLOTS in DETECTORS[name].uses]):
        told, without = subject(ours, "is", "are"), subject(learners, "starts", "start")
        return f"{told} told each device's statistics of slot 0. {without} without them."
    if not ours or not any(group(name) == "Peers" for name in less):
        return ""
    others = (f"{subject(names, 'uses', 'use')} {what}." for what, names in using.items())
    return " ".join([f"{subject(ours, 'knows', 'know')} the devices' gains and the activity rate.", *others])


def noise_note(labels: Iterable[str], title: Callable[[str], str] = detector_title) -> str:
    """Say that this project's detectors are told the noise variance, beside other papers' that estimate it.

    >>> noise_note(["amp-robust", "gmmv-amp", "cwo"])
    'AMP-Robust is told the noise variance, and GMMV-AMP is not.'
    """
    names = [name for name in in_order(list(map(base_name, labels))) if name in DETECTORS]
    ours = [name for name in names if group(name) == "Ours" and Input.NOISE in DETECTORS[name].uses]
    peers = [name for name in names if group(name) == "Peers" and Input.NOISE not in DETECTORS[name].uses]
    if not (ours and peers):
        return ""
    told, untold = (subject_of(some, "is", "are", title) for some in (ours, peers))
    return f"{told} told the noise variance, and {untold} not."


def subject_of(names: Iterable[str], singular: str, plural: str, title: Callable[[str], str] = detector_title) -> str:
    """Begin a sentence with these detectors, and the form of the verb that fits their number."""
    *others, last = dict.fromkeys(map(title, names))
    return f"{', '.join(others)} and {last} {plural}" if others else f"{last} {singular}"


def _knowledge(used: Input) -> str:
    """Say which of the devices' gains and the activity rate a detector uses."""
    gains = "the gains" if Input.GAINS in used else "the link gains" if Input.LINK_GAINS in used else ""
    if Input.K in used:
        return "both" if gains else "only K"
    return f"{gains} but not the rate" if gains else "neither"


def value_text(value: Any, field: str | None = None) -> str:
    """Return a field's value, short but not rounded."""
    if isinstance(value, float):
        return "Rayleigh" if value == -math.inf and field == "rician_db" else f"{value:.12g}"
    return str(value)


def without_math(text: str) -> str:
    """Keep a user's text from being read as matplotlib's math."""
    return text.replace("$", r"\$")


def axis_title(field: str, *shared_with: str) -> str:
    """Return an axis label, with math between dollars. One that several detectors' options share names no detector.

    >>> axis_title("cwo.sweeps"), axis_title("cwo.sweeps", "sbl.iterations", "mm-pgd.iterations")
    ('Sweeps of CWO', 'Sweeps or iterations')
    """
    if is_option(field):
        detector, _, option = field.rpartition(".")
        if shared_with:
            options = dict.fromkeys(name.rpartition(".")[2] for name in (field, *shared_with))
            return _plain_title(" or ".join(options))
        return f"{_plain_title(option)} of {without_math(detector_title(detector))}"
    if field not in scenarios.NOTATION:
        return _plain_title(field)
    words, symbol, unit = scenarios.NOTATION[field]
    return f"{words} ${symbol}$".strip() + (f" ({unit})" if unit else "")


def _plain_title(name: str) -> str:
    words, unit = _words_and_unit(name)
    is_word = len(words) > 1 and words[0].isascii()  # a Greek capital is another symbol
    return without_math(words[:1].upper() + words[1:] if is_word else words) + (f" ({unit})" if unit else "")


def setting(values: Mapping[str, Any]) -> str:
    """Return fields and their values, with math between dollars."""
    parts, symbols = [], [scenarios.NOTATION[field].symbol for field in values if field in scenarios.NOTATION]
    for field, value in values.items():
        (words, unit), text = _words_and_unit(field), without_math(value_text(value, field))
        name, unit = (without_math(field), "") if is_option(field) else (without_math(words), unit)
        if notation := scenarios.NOTATION.get(field):
            name, unit = f"${notation.symbol}$" if symbols.count(notation.symbol) == 1 else name, notation.unit
        text = text if isinstance(value, str) else text.replace("-", "−")
        parts.append(
            "Rayleigh fading" if (field, text) == ("rician_db", "Rayleigh") else f"{name} = {text} {unit}".strip()
        )
    return ", ".join(parts)


def plain_setting(values: Mapping[str, Any]) -> str:
    """Return fields and their values as ``--set`` takes them."""
    return ", ".join(f"{field}={value_text(value, field)}" for field, value in values.items())


def caption(frame: pd.DataFrame, shown_elsewhere: Sequence[str | None], remark: str = "") -> str:
    """State a figure's scenario, and its number of trials."""
    return " ".join(
        f"{part}." for part in (remark, setting(constants(frame, shown_elsewhere)), trial_count(frame)) if part
    )


def _words_and_unit(field: str) -> tuple[str, str]:
    """Read a name by this project's conventions: ``n_users`` is a number of users, and ``height_m`` is in metres."""
    words = re.sub("^n (?=..)", "number of ", field.replace("_", " ").strip())
    rest, _, last = words.rpartition(" ")
    return (rest, _UNITS[last]) if rest and last in _UNITS else (words, "")


def scenario_fields(frame: pd.DataFrame) -> list[str]:
    """Return the columns that are scenario fields: a built-in scenario's, and any that precede seed and detector."""
    columns = list(frame.columns)
    keyed = "seed" in columns and ("detector" in columns or "first" in columns)
    known = {name for kind in scenarios.SCENARIOS for name in scenarios.defaults(kind)}
    known |= set(columns[: columns.index("seed")] if keyed else ())
    return [column for column in columns if column in known]


def scenario_of(frame: pd.DataFrame) -> str | None:
    """Name the built-in scenario that has these fields, or that a user's subclass has them from, or return None.

    Rows of a subclass lack the fields that its base has gained since they were stored, so most fields are enough.
    """
    fields = set(scenario_fields(frame))
    own = {kind: scenarios.defaults(kind).keys() - SHARED_FIELDS for kind in scenarios.SCENARIOS}
    best = max(own, key=lambda kind: len(own[kind] & fields) - len(own[kind] - fields))
    return best if len(own[best] & fields) >= 0.8 * len(own[best]) else None


def constants(
    frame: pd.DataFrame, shown_elsewhere: Sequence[str | None], scenario: str | None = None
) -> dict[str, Any]:
    """Return the fields that have one value throughout: the main ones, and any other that is not at its default."""
    main = ("n_devices", "n_active", "n_antennas", "pilot_length", "snr_db", "rician_db", "near_fraction")
    defaults = scenarios.defaults(kind) if (kind := scenario or scenario_of(frame)) else {}
    same = [field for field in scenario_fields(frame) if field not in shown_elsewhere and frame[field].nunique() == 1]
    values = {field: frame[field].iloc[0] for field in same}
    return {field: value for field, value in values.items() if field in main or value != defaults.get(field)}


def trial_count(frame: pd.DataFrame) -> str:
    """State the number of trials, and the seed."""
    least, most = frame["trials"].min(), frame["trials"].max()
    count = counted(most, "trial") if least == most else f"{least} to {most} trials"
    return f"{count} a point, seed {', '.join(map(str, frame['seed'].unique()))}"


def by_panel(frame: pd.DataFrame, panels: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield each panel's values and rows."""
    if not panels:
        yield {}, frame
        return
    for values, rows in frame.groupby(list(panels), sort=False):
        yield dict(zip(panels, values, strict=True)), rows


def positions(values: Sequence[Any], lone_gap: float = 5) -> dict[Any, float]:
    """Place an axis's values on a line: words at 0, 1, ..., and an infinity one usual gap beyond the numbers."""
    distinct = list(dict.fromkeys(values))
    if any(isinstance(value, str | bool) for value in distinct):
        return {value: float(index) for index, value in enumerate(distinct)}
    finite = sorted(filter(math.isfinite, distinct))
    gap = (finite[-1] - finite[0]) / (len(finite) - 1) if len(finite) > 1 else lone_gap
    ends = {-math.inf: min(finite, default=0) - gap, math.inf: max(finite, default=0) + gap}
    return {value: float(ends.get(value, value)) for value in sorted(distinct)}
