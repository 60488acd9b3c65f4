"""Reaching MLflow: the store inside the results folder, or the server of ``MLFLOW_TRACKING_URI``."""

import contextlib
import importlib.metadata
import logging
import os
import socket
import sqlite3
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from mmpgd.results.format import log
from mmpgd.sweep.identity import stable_id
from mmpgd.system.atomic import write_text
from mmpgd.system.locks import why_no_locks
from mmpgd.tracking.database import (
    create,
    forget_connections,
    is_usable,
    logged_state,
    note_whole,
    sqlite_uri,
    synced_once,
)
from mmpgd.validation import InputError

PREFIX = "MMPGD_MLFLOW_PREFIX"
SWITCHES = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # by default, one call to a server that is down takes four minutes
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


def import_mlflow() -> Any:
    """Import MLflow, after switching its outside contacts off."""
    for name, value in SWITCHES.items():
        os.environ.setdefault(name, value)
    import mlflow

    for name in ("mlflow", "alembic", "urllib3.connectionpool"):
        logging.getLogger(name).setLevel(logging.ERROR)
    return mlflow


def import_sql_store() -> None:
    """Import the part of MLflow that only the store inside a results folder needs."""
    if is_embedded():
        import_mlflow()
        import mlflow.store.tracking.sqlalchemy_store  # noqa: F401


def is_embedded() -> bool:
    """Say whether runs go to the store inside the results folder."""
    return not os.environ.get("MLFLOW_TRACKING_URI")


def experiment_name(sweep: str) -> str:
    """Return MLflow's name of a sweep or study."""
    return os.environ.get(PREFIX, "") + sweep


def embedded_state(results: Path, sweep: str, variant: str) -> object:
    """Return what the folder's own store holds of a variant, without importing MLflow. None means that it is unknown.

    Only a server itself can say what it holds, so this is None with ``MLFLOW_TRACKING_URI``.
    """
    found = logged_state(results / "mlflow.db", experiment_name(sweep), variant) if is_embedded() else None
    return found and (found, str(results), importlib.metadata.version("mlflow"))


class Store:
    """A results folder's MLflow. Making one imports MLflow."""

    def __init__(self, results: Path) -> None:
        mlflow = import_mlflow()
        self.results, self.artifacts = results, results / "mlflow-artifacts"
        self.is_embedded = is_embedded()
        self.incomplete = results / "mlflow-incomplete"
        """This file exists from when an embedded store is set aside until all results are logged again."""
        self.file = results / "mlflow.db"
        self.uri = sqlite_uri(self.file) if self.is_embedded else _absolute(os.environ["MLFLOW_TRACKING_URI"])
        if self.uri.startswith("sqlite"):
            forget_connections(self.uri)
        if self.is_embedded:
            with self.locked():
                self._set_aside_if_unusable()
                if not self.file.exists():
                    create(self.file, self.artifacts)
                self._follow_folder()
        if self.uri.startswith("databricks") and not experiment_name("").startswith("/"):
            raise InputError(f"Databricks names experiments by workspace paths: set {PREFIX}=/Users/YOU/mmpgd-")
        self.client: Any = mlflow.MlflowClient(self.uri)

    def experiment_name(self, sweep: str) -> str:
        """Return MLflow's name of a sweep or study."""
        return experiment_name(sweep)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out other processes that create this store or log these results."""
        if (refusal := why_no_locks(self.results)) is None:
            with filelock.FileLock(self.results / "mlflow.lock", timeout=300):
                yield
                if self.is_embedded:
                    note_whole(self.file)
        elif self.is_embedded:
            raise InputError(
                f"MLflow's database needs a file system with locks, and {self.results} has none ({refusal}). "
                "Copy the folder elsewhere, or set MLFLOW_TRACKING_URI"
            )
        else:
            yield

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the lock for many small writes."""
        with self.locked(), synced_once(self.file) if self.is_embedded else contextlib.nullcontext():
            yield

    def source(self) -> str:
        """Return a random name of this results folder. On a shared server, a folder replaces only its own runs.

        A folder that is renamed keeps its name, and a copy takes a new one. An embedded store travels with its folder.
        """
        path = self.results / "mlflow-source.txt"
        name, *place = (path.read_text(errors="replace").split() if path.exists() else []) or [uuid.uuid4().hex]
        here = [str(self.results.stat().st_ino), stable_id([socket.gethostname(), str(self.results)])]
        if place and not set(place) & set(here):
            return name if self.is_embedded else stable_id([name, here[0]])
        if place != here:
            write_text(path, " ".join([name, *here]))
        return name

    def sources(self) -> set[str]:
        """Return the folder's name and, for a copy, that of the folder whose results it took over."""
        own = self.source()
        return {own, *(self.results / "mlflow-source.txt").read_text(errors="replace").split()[:1]}

    def _set_aside_if_unusable(self) -> None:
        """The store is only a view, so one that is damaged or of another version is built again."""
        path = self.file
        if not path.exists() or is_usable(path):
            return
        aside = self.results / f"mlflow-old-{time.strftime('%Y%m%d')}-{uuid.uuid4().hex[:4]}"
        aside.mkdir()
        self.incomplete.touch()
        for part in [*self.results.glob("mlflow.db-*"), *self.results.glob(self.artifacts.name), path]:
            part.rename(aside / part.name)
        log.warning(
            "%s was made by another version of MLflow, or is damaged, and is set aside in %s. "
            "'mmpgd ui' fills the new one with all stored results.",
            path,
            aside,
        )

    def _follow_folder(self) -> None:
        """MLflow stores absolute artifact paths. Repoint them if the results folder has been moved or copied."""
        with contextlib.closing(sqlite3.connect(self.file, timeout=60)) as database, database:
            (default,) = database.execute(
                "SELECT artifact_location FROM experiments WHERE experiment_id = 0"
            ).fetchone()
            old, new = default.rpartition("/")[0] + "/", self.artifacts.as_uri() + "/"
            if old != new and old.endswith("/mlflow-artifacts/"):
                database.execute(
                    "UPDATE experiments SET artifact_location = replace(artifact_location, ?, ?)", (old, new)
                )
                database.execute("UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?)", (old, new))


def _absolute(uri: str) -> str:
    """Fix a relative database or folder to the working directory, which the UI's server does not share."""
    if uri.startswith("sqlite"):
        from sqlalchemy import make_url

        path = make_url(uri).database
        if path and path != ":memory:" and not os.path.isabs(path):
            _, mark, options = uri.partition("?")
            return sqlite_uri(Path(path).resolve()) + mark + options
    elif ":" not in uri and uri != "databricks":
        return str(Path(uri).resolve())
    return uri
