"""MLflow's SQLite file: its name, its creation, whether it is whole, and what it holds."""

import contextlib
import importlib.metadata
import os
import sqlite3
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mmpgd.system.atomic import StorageError, atomic_file
from mmpgd.system.cache import cache_folder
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


def create(path: Path, artifacts: Path) -> None:
    """Make an empty store under another name and rename it, so that a process that is killed leaves none half made.

    MLflow makes a store by running all its migrations, which takes seconds. So the user's cache keeps an empty one.
    """
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    for left in [*path.parent.glob(".mlflow-*.db*"), *path.parent.glob(f"{path.name}-*")]:
        left.unlink()
    draft, empty = path.with_name(f".mlflow-{uuid.uuid4().hex}.db"), None
    with contextlib.suppress(OSError, RuntimeError):  # there may be no home
        empty = cache_folder() / f"empty-mlflow-{importlib.metadata.version('mlflow')}.db"
        draft.write_bytes(empty.read_bytes())
    if not (draft.exists() and is_usable(draft)):
        draft.unlink(missing_ok=True)
        with synced_once(draft):
            SqlAlchemyStore(sqlite_uri(draft), artifacts.as_uri()).engine.dispose()
        if empty is not None:
            with contextlib.suppress(StorageError), atomic_file(empty) as file:
                file.write(draft.read_bytes())
    draft.replace(path)
    note_whole(path)


@contextlib.contextmanager
def synced_once(path: Path) -> Iterator[None]:
    """Let MLflow wait for the disk once at the end of this block, and not at each of its hundreds of transactions.

    A process that is killed still leaves a whole file. A power cut within the block can damage it, and a damaged store
    is built again.
    """
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from sqlalchemy import event

    def do_not_wait(connection: Any, *_: object) -> None:
        connection.execute("PRAGMA synchronous = OFF")

    engine = SqlAlchemyStore._get_or_create_engine(sqlite_uri(path))
    event.listen(engine, "checkout", do_not_wait)
    try:
        yield
    finally:
        event.remove(engine, "checkout", do_not_wait)
        engine.dispose()
        with contextlib.suppress(OSError), path.open("r+b") as file:
            os.fsync(file.fileno())


def metrics_of(path: Path, run_id: str) -> list[tuple[str, float, int]]:
    """Return all of a run's metrics, each as (name, value, step). MLflow's client takes a query for each name."""
    with contextlib.closing(sqlite3.connect(path, timeout=60)) as database:
        return database.execute("SELECT key, value, step FROM metrics WHERE run_uuid = ?", [run_id]).fetchall()


def logged_state(path: Path, experiment: str, variant: str) -> list[object] | None:
    """Return all that the file holds of one variant's runs, with the sizes and times of their artifacts.

    This does not import MLflow, which takes seconds. It returns None if the file is missing or damaged.
    """
    named = "SELECT experiment_id FROM experiments WHERE name = :experiment"
    runs = f"""SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE experiment_id IN ({named})
        AND lifecycle_stage = 'active' AND key = 'mmpgd.variant' AND value = :variant"""
    queries = ["SELECT * FROM alembic_version"]
    queries += [f"SELECT * FROM {t} WHERE experiment_id IN ({named})" for t in ("experiments", "experiment_tags")]
    tables = ("runs", "tags", "params", "metrics", "latest_metrics")
    queries += [f"SELECT * FROM {table} WHERE run_uuid IN ({runs})" for table in tables]
    given = {"experiment": experiment, "variant": variant}
    try:
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=60)) as database:
            if database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                return None
            found: list[object] = [database.execute(query, given).fetchall() for query in queries]
            for (uri,) in database.execute(f"SELECT artifact_uri FROM runs WHERE run_uuid IN ({runs})", given):
                if (folder := local_folder(uri)) is None:
                    return None
                found += [(file.name, _state(file)) for file in sorted(folder.iterdir())]
    except (sqlite3.Error, OSError, UnicodeError):
        return None
    return found


def local_folder(uri: str) -> Path | None:
    """Return the folder that a ``file:`` URI names, and None for any other URI."""
    from urllib.request import url2pathname

    return Path(url2pathname(urlsplit(uri).path)) if uri.startswith("file:///") else None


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
