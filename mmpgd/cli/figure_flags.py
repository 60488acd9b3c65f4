"""The flags that choose a figure, and the ``Showing`` that they give."""

import re
from argparse import Namespace

from mmpgd.cli.lists import detector_names
from mmpgd.publishing.presentation import Showing
from mmpgd.sweep.detector_text import parse_value
from mmpgd.validation import InputError


def showing_of(options: Namespace) -> Showing:
    """Return the command line's choices."""
    at = (_pair("--at", "snr_db=0", r"[^=]+", text) for given in options.at for text in re.split(r",(?=[^,]*=)", given))
    return Showing(
        kind=options.kind,
        detectors=detector_names(options.show, ()) if options.show else None,
        labels=dict(_pair("--label", "mine=Proposed", r"[^:=]+(?::\w+=[^:=]*)*", text) for text in options.label),
        at={name: parse_value(value) for name, value in at},
        log_x=options.log_x,
        target=options.target,
        one_column=options.one_column,
        caption=not options.no_caption,
        long_table=getattr(options, "long_table", False),
        metric=options.metric,
        p_fa=tuple(options.p_fa),
        seed=getattr(options, "shown_seed", None),
    )


def _pair(flag: str, example: str, name: str, text: str) -> tuple[str, str]:
    """Split at the ``=`` after a name, which may hold others.

    >>> _pair("--label", "", r"[^:=]+(?::\\w+=[^:=]*)*", "cwo:sweeps=5=CWO, T=5")
    ('cwo:sweeps=5', 'CWO, T=5')
    """
    if not (found := re.fullmatch(f"({name})=(.+)", text, re.DOTALL)):
        raise InputError(f"{flag} takes a name, = and a value, such as {example}, not {text!r}")
    return found[1].strip(), found[2].strip()
