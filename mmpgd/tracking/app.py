"""MLflow's server, with ``page.js`` added to its page. It is MLflow's app plugin "mmpgd"."""

from pathlib import Path
from typing import Any


def create_app() -> Any:
    """Return MLflow's own application, with one script added to its page."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    page = Path(pages.static_folder or "", "index.html").read_text(encoding="utf-8")
    script = Path(__file__).with_name("page.js").read_text(encoding="utf-8")
    pages.view_functions["serve"] = lambda: page.replace("<head>", f"<head><script>{script}</script>", 1)
    return app
