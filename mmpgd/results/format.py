"""Format 1: the columns of a row, and the two ways in which a stored file can be unusable."""

import logging
from pathlib import Path

import pyarrow as pa

from mmpgd.validation import InputError

FORMAT = 1
ADDED = [
    ("error_energy", pa.float64()),
    ("channel_energy", pa.float64()),
    ("signature_misses", pa.int32()),
    ("threshold_signature_misses", pa.int32()),
    ("wrong_signature", pa.list_(pa.int32())),
    ("slot_misses", pa.list_(pa.int32())),
    ("message_p_md", pa.float64()),
    ("message_p_fa", pa.float64()),
    ("threshold_message_p_md", pa.float64()),
    ("threshold_message_p_fa", pa.float64()),
]
"""The columns that files of earlier releases may lack. They read as empty there."""
SCHEMA = pa.schema(
    [
        ("point", pa.string()),
        ("scenario", pa.string()),
        ("seed", pa.int64()),
        ("detector", pa.string()),
        ("detector_id", pa.string()),
        ("trial", pa.int64()),
        ("misses", pa.int32()),
        ("threshold_misses", pa.int32()),
        ("threshold_false_alarms", pa.int32()),
        ("scores", pa.list_(pa.float64())),
        ("active", pa.list_(pa.int32())),
        ("seconds", pa.float64()),
        ("cpu_seconds", pa.float64()),
        ("iterations", pa.int64()),
        ("converged", pa.bool_()),
        ("status", pa.string()),
        ("error", pa.string()),
        ("checksum", pa.int64()),
        ("host", pa.string()),
        ("code_version", pa.string()),
        *ADDED,
    ]
)
METRIC_SCHEMA = pa.schema(
    [
        *map(SCHEMA.field, ("point", "detector", "detector_id", "trial", "misses")),
        ("metric", pa.string()),
        ("count", pa.float64()),
        ("total", pa.float64()),
    ]
)
"""The values of a user's own metric, which are stored apart from the rows."""
NO_ROWS = pa.unify_schemas([SCHEMA, METRIC_SCHEMA]).empty_table()
log = logging.getLogger("mmpgd")


class DamagedError(ValueError):
    """A file is not what was written. The message says how that shows."""


def check_format(version: object, source: Path) -> None:
    """Refuse what a later release wrote."""
    require(str(version).isdecimal() and int(str(version)) >= FORMAT, "it has no format version")
    if int(str(version)) > FORMAT:
        raise InputError(
            f"{source} has format version {version}, but this mmpgd reads version {FORMAT}. "
            "Upgrade mmpgd, or choose another results folder. Nothing was changed."
        )


def require(condition: object, otherwise: str) -> None:
    """Take a file for damaged, unless a condition holds."""
    if not condition:
        raise DamagedError(otherwise)


def cause(error: Exception) -> str:
    """Return one printable line of an error that may quote a damaged file."""
    line = (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")
    return "".join(filter(str.isprintable, line))
