"""The options of ``mmpgd run standard``."""

import sys
from argparse import Namespace
from dataclasses import replace

from mmpgd.cli.lists import detector_names
from mmpgd.metrics import METRICS
from mmpgd.sweep.standard import FULL_NAME, NAME, SEED, Standard, refuse_changes
from mmpgd.validation import find_name, match_name


def chosen_standard(options: Namespace) -> Standard | None:
    """Return the benchmark if the command means it. With ``--axis`` or ``--scenario``, its name is a user's own."""
    standard = options.experiment
    if isinstance(standard, str) and find_name(standard, (NAME, FULL_NAME)):
        if options.axis or options.scenario:
            print(f"With --axis or --scenario, {standard} is a sweep of your own, not the benchmark.", file=sys.stderr)
            return None
        standard = Standard()
    if not isinstance(standard, Standard):
        return None
    given = {"--seed": options.seed not in (None, SEED), "--set": options.set, "--axis": options.axis}
    given |= {"--scenario": options.scenario, "--until-misses": options.until_misses}
    given |= {"--until-width": options.until_width is not None}
    refuse_changes(flag for flag, value in given.items() if value)
    if options.metric is not None:
        match_name("metric", options.metric, METRICS)
    if options.detectors is not None:
        own = {entry.identity.label: entry.detector for entry in standard.entries()}
        standard = replace(standard, detectors=[own.get(one, one) for one in detector_names(options.detectors, own)])
    return replace(standard, trials=options.trials or standard.trials)
