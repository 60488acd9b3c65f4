"""Reaching MLflow: the store inside the results folder, or the server of ``MLFLOW_TRACKING_URI``."""

import contextlib
import logging
import os
import sqlite3
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from mmpgd.system.atomic import write_text
from mmpgd.validation import InputError

SWITCHES = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # by default, one call to a server that is down takes four minutes
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


class Store:
    """A results folder's MLflow. Making one imports MLflow, after switching its outside contacts off."""

    def __init__(self, results: Path) -> None:
        for name, value in SWITCHES.items():
            os.environ.setdefault(name, value)
        import mlflow

        logging.getLogger("mlflow").setLevel(logging.ERROR)
        logging.getLogger("alembic").setLevel(logging.ERROR)
        logging.getLogger("urllib3.connectionpool").setLevel(logging.ERROR)
        self.results, self.artifacts = results, results / "mlflow-artifacts"
        self.is_embedded = not os.environ.get("MLFLOW_TRACKING_URI")
        self.uri = _sqlite_uri(results / "mlflow.db") if self.is_embedded else os.environ["MLFLOW_TRACKING_URI"]
        if self.is_embedded:
            with self.locked():
                self._create()
                self._follow_folder()
        self.client: Any = mlflow.MlflowClient(self.uri)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out other processes that create this store or log these results."""
        with filelock.FileLock(self.results / "mlflow.lock", timeout=300):
            yield

    def source(self) -> str:
        """Return a random name of this results folder. On a shared server, a folder replaces only its own runs."""
        path = self.results / "mlflow-source.txt"
        if not path.exists():
            write_text(path, uuid.uuid4().hex)
        return path.read_text().strip()

    def _create(self) -> None:
        """Migrate under another name, so that a process that is killed leaves no half-made store."""
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        if not (self.results / "mlflow.db").exists():
            for left in self.results.glob(".mlflow-*.db*"):
                left.unlink()
            draft = self.results / f".mlflow-{uuid.uuid4().hex}.db"
            SqlAlchemyStore(_sqlite_uri(draft), self.artifacts.as_uri()).engine.dispose()
            draft.replace(self.results / "mlflow.db")

    def _follow_folder(self) -> None:
        """MLflow stores absolute artifact paths. Repoint them if the results folder has been moved or copied."""
        with contextlib.closing(sqlite3.connect(self.results / "mlflow.db", timeout=60)) as database, database:
            (default,) = database.execute(
                "SELECT artifact_location FROM experiments WHERE experiment_id = 0"
            ).fetchone()
            old, new = default.rpartition("/")[0] + "/", self.artifacts.as_uri() + "/"
            if old != new and old.endswith("/mlflow-artifacts/"):
                database.execute(
                    "UPDATE experiments SET artifact_location = replace(artifact_location, ?, ?)", (old, new)
                )
                database.execute("UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?)", (old, new))


def _sqlite_uri(path: Path) -> str:
    from sqlalchemy import URL, make_url

    for uri in (f"sqlite:///{path}", URL.create("sqlite", database=str(path)).render_as_string()):
        if make_url(uri).database == str(path):
            return uri
    raise InputError(f"MLflow cannot name a database in {path.parent}: rename that folder without '?' and '%'")
