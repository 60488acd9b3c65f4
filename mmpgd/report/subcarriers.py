"""What a table must say of the built-in detectors that do not treat subcarriers jointly."""

from collections.abc import Callable, Iterable
from pathlib import Path

import pyarrow.compute as pc

from mmpgd.detectors import DETECTORS
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.subcarriers import ADDED
from mmpgd.report.labels import base_name, detector_title, in_order, subject_of
from mmpgd.results.point_files import PointFiles
from mmpgd.results.records import Record


def rows_show_subcarriers(folder: Path, record: Record) -> bool:
    """Say whether scores were added over the subcarriers of a user's scenario, whose fields need not show them."""
    if record.scenario.built_in or not _for_one_subcarrier(one.label for one in record.detectors if one.built_in):
        return False
    statuses = (pc.unique(PointFiles(folder, point).read(["status"])["status"]) for point in record.points)
    return any(str(status).endswith(ADDED) for some in statuses for status in some.to_pylist())


def subcarrier_note(labels: Iterable[str], title: Callable[[str], str] = detector_title) -> str:
    """Name those of the built-in detectors whose scores are added.

    >>> subcarrier_note(["cwo", "somp", "mm-pgd:iterations=5", "genie"])
    "MM-PGD and SOMP run on each subcarrier alone, and the subcarriers' scores are added."
    """
    if not (names := _for_one_subcarrier(labels)):
        return ""
    subject = subject_of(names, "runs", "run", title)
    return f"{subject} on each subcarrier alone, and the subcarriers' scores are added."


def _for_one_subcarrier(labels: Iterable[str]) -> list[str]:
    names = in_order([base_name(label) for label in labels])
    return [name for name in names if name in DETECTORS and Input.SUBCARRIERS not in DETECTORS[name].uses]
