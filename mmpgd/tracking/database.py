"""MLflow's SQLite file: its name, whether it is whole, and what a process remembers of it."""

import contextlib
import sqlite3
from pathlib import Path

from mmpgd.validation import InputError

_whole: dict[Path, tuple[int, ...]] = {}
"""The state in which this process last left each file. Reading every page again is needed only after a change."""


def sqlite_uri(path: Path) -> str:
    """Return the URI under which MLflow finds this file."""
    from sqlalchemy import URL, make_url

    if any("\ud800" <= character <= "\udfff" for character in str(path)):
        raise InputError(f"MLflow cannot name a database in {path.parent}, whose name is not UTF-8: rename that folder")
    for uri in (f"sqlite:///{path}", URL.create("sqlite", database=str(path)).render_as_string()):
        if make_url(uri).database == str(path):
            return uri
    raise InputError(f"MLflow cannot name a database in {path.parent}: rename that folder without '?' and '%'")


def is_usable(path: Path) -> bool:
    """Say whether the file is whole, and of this MLflow's version. MLflow refuses any other, older or newer."""
    from mlflow.store.db.utils import _get_latest_schema_revision

    if _whole.get(path) == _state(path):
        return True
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=60)) as database:
            version = database.execute("SELECT version_num FROM alembic_version").fetchone()
            verdict = database.execute("PRAGMA integrity_check(1)").fetchone()
    except UnicodeDecodeError:
        return False
    except sqlite3.DatabaseError as error:
        name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # text that cannot be decoded has none
        if not name.startswith(("SQLITE_ERROR", "SQLITE_NOTADB", "SQLITE_CORRUPT")):  # it is only busy
            raise
        return False
    return bool(version == (_get_latest_schema_revision(),) and verdict == ("ok",))


def note_whole(path: Path) -> None:
    """Remember that this process has just checked the file, or written to it without an error."""
    _whole[path] = _state(path)


def forget_connections(uri: str) -> None:
    """Make MLflow open a database anew.

    For the life of a process it keeps each URI's connections, and the folder of each run's artifacts. In a notebook
    they would still lead to a file that has been deleted, renamed or replaced.
    """
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from mlflow.tracking._tracking_service import utils

    if engine := SqlAlchemyStore._engine_map.get(uri):
        engine.dispose()
    utils._tracking_store_registry._get_store_with_resolved_uri.cache_clear()
    utils._artifact_repos_cache.clear()


def _state(path: Path) -> tuple[int, ...]:
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
