"""``mmpgd list`` and ``mmpgd benchmark``."""

import dataclasses
import platform
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from mmpgd.catalogue import OTHERS
from mmpgd.cli.lists import names
from mmpgd.experiments import ALL, FURTHER
from mmpgd.metrics import NAMES
from mmpgd.scenarios import SCENARIOS
from mmpgd.scenarios.base import SHARED_FIELDS, BuiltInScenario
from mmpgd.sweep.detector_text import BUILT_IN


def everything(_: Namespace) -> int:
    """Describe the experiments, detectors, scenarios and metrics."""
    print("Experiments")
    for name, sweep in ALL.items():
        grid = {**sweep.axis, **sweep.panels, **{field: [value] for field, value in sweep.fixed.items()}}
        print(f"  {name:<16} {sweep.title}; {sweep.trials} trials")
        print(" " * 21 + "  ".join(f"{field}={','.join(map(str, values))}" for field, values in grid.items()))
    listed: dict[str, list[str]] = {}
    for other in OTHERS:
        listed.setdefault(other.heading, []).extend(f"  {line}" for line in other.listing())
    print(*listed.pop("Experiments"), sep="\n")
    print(f"  {'all':<16} All of these but runtime, with the sweeps as one pool of tasks")
    print("\nFurther experiments, beyond the paper")
    for name, sweep in FURTHER.items():
        print(f"  {name:<16} {sweep.title}; {sweep.trials} trials along {', '.join(sweep.axis) or 'no axis'}")
    for heading, lines in listed.items():
        print(f"\n{heading}", *lines, sep="\n")
    print("\nDetectors (options go after colons: mm-pgd:iterations=50)")
    for name, kind in BUILT_IN.items():
        print(f"  {name:<16} {str(kind.__doc__).splitlines()[0]}")
        if options := _defaults(kind):
            print(" " * 21 + "  ".join(options))
    print("\nScenarios, for --scenario, and their fields, for --set and --axis (--set channels=FILE picks sampled)")
    for name, model in SCENARIOS.items():
        print(f"  {name:<16} {str(model.__doc__).splitlines()[0]}")
        _print_fields(field for field in _defaults(model) if field.partition("=")[0] not in SHARED_FIELDS)
    print("  All of them also have these, for devices that are out of step and for a cell that lasts")
    _print_fields(_defaults(BuiltInScenario))
    print(f"\nMetrics, for --metric\n  {'  '.join(NAMES)} (or at another P_FA)")
    return 0


def _print_fields(fields: Iterable[str]) -> None:
    listed = list(fields)
    print(*(" " * 21 + "  ".join(listed[i : i + 4]) for i in range(0, len(listed), 4)), sep="\n")


def _defaults(kind: Any) -> list[str]:
    return [
        f"{f.name}={str(f.default).lower()}" for f in dataclasses.fields(kind) if f.default is not dataclasses.MISSING
    ]


def benchmark(options: Namespace) -> int:
    """Print each part's lines as they are measured."""
    from threadpoolctl import threadpool_info

    from mmpgd.numerics.native import one_thread
    from mmpgd.speed.timing import PARTS

    parts = names("part", options.parts or ["evaluators,detectors,scaling,growth"], PARTS)
    with one_thread():
        kernels = {f"{pool['internal_api']} {pool.get('architecture', '')}".strip() for pool in threadpool_info()}
        print(f"One thread of {platform.machine()}, {', '.join(sorted(kernels))}. Keep the machine idle.")
        for part in parts:
            print()
            for line in PARTS[part](options.trials):
                print(line, flush=True)
    return 0
