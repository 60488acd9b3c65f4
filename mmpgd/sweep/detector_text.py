"""Detectors and values as text: ``mm-pgd:iterations=50``. Nothing is ever evaluated."""

import contextlib
import math
import os
from typing import Any

from mmpgd import detectors
from mmpgd.detectors import DETECTORS
from mmpgd.detectors.base import BuiltIn, Detector
from mmpgd.detectors.genie import Genie, TrueGenie
from mmpgd.detectors.inputs import Input
from mmpgd.plugins.octave.detector import MatlabDetector
from mmpgd.plugins.octave.options import split
from mmpgd.validation import InputError, match_name

BUILT_IN: dict[str, type[Any]] = {**DETECTORS, Genie.name: Genie, TrueGenie.name: TrueGenie}
LONGEST = 10_000


def detector(name: str | os.PathLike[str], /, **options: object) -> Detector:
    """Return a built-in detector, or one in a MATLAB-language file. ``mmpgd list`` shows the names and their options.

    >>> detector("MM_PGD:iterations=50") == detector("mm-pgd", iterations=50)
    True
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"name must be a detector's name or the path of a .m file, not {name!r}")
    built: Detector | Genie = parse_detector(os.fspath(name), **options)
    if isinstance(built, Genie):
        raise InputError(f"{built.name} needs the true activity, so it runs only in sweeps")
    return built


def used_by(label: str) -> Input:
    """Return what the built-in detector with this label uses. Any other detector may use everything.

    >>> used_by("amp-map:use_n_active=false").words()
    ['noise', 'gains', 'means', 'covariances']
    """
    name, colon, options = label.partition(":")
    name = name.partition(" (")[0]  # as in "cwo (built-in)"
    if name not in DETECTORS:
        return ~Input.NOTHING
    built: BuiltIn = DETECTORS[name]()
    with contextlib.suppress(InputError):  # stored by a release with other options
        built = parse_detector(name + colon + options)
    return built.used()


def parse_value(text: str) -> object:
    """Read a number, true, false or none; anything else stays text."""
    text = text.strip().replace("−", "-")
    words: dict[str, object] = {"true": True, "false": False, "none": None, "rayleigh": -math.inf}
    for kind in (int, float):
        try:
            number = kind(text)
            float(number)
        except (ValueError, OverflowError):
            continue
        return number
    return words.get(text.lower(), text)


def parse_detector(text: str, /, **more: object) -> Any:
    """Build ``name`` or ``name:option=value:...``, with further options. The name may be the path of a .m file."""
    if len(text) > LONGEST:
        raise InputError(f"a detector's name and options have at most {LONGEST} characters: {text[:40]!r}...")
    if script := split(text):
        return MatlabDetector.read(script[0], [*script[1], *more.items()])
    name, *settings = (part.strip() for part in text.strip().rstrip(":").split(":"))
    kind = BUILT_IN[match_name("detector", name, BUILT_IN)]
    if any("=" not in setting for setting in settings):
        raise InputError(f"cannot read the detector {text!r}: write it like mm-pgd:iterations=50")
    given = [(key, parse_value(value)) for key, value in (setting.split("=", 1) for setting in settings)]
    options = {key.strip(): value.lower() if isinstance(value, str) else value for key, value in given} | more
    if len(options) < len(given) + len(more):
        raise InputError(f"an option of {kind.name} is given twice in {text!r}")
    if options and kind.name not in DETECTORS:
        raise InputError(f"{kind.name} has no options")
    return detectors.detector(kind.name, **options) if kind.name in DETECTORS else kind()
