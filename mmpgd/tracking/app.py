"""MLflow's server, with a page that does not open on the assistant's panel. It is MLflow's app plugin "mmpgd"."""

from pathlib import Path
from typing import Any

SEEN_BEFORE = '<script>localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true")</script>'
"""MLflow has no setting for the panel, but opens it only in a browser that has not shown it yet."""


def create_app() -> Any:
    """Return MLflow's own application, with one line added to its page."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    page = Path(pages.static_folder or "", "index.html").read_text(encoding="utf-8")
    pages.view_functions["serve"] = lambda: page.replace("<head>", f"<head>{SEEN_BEFORE}", 1)
    return app
