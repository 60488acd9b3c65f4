"""The environment in which Ray contacts nothing outside. It must be set before Ray is imported."""

import contextlib
import os
import site
from collections.abc import Iterator, Mapping
from pathlib import Path

from mmpgd.results.location import REAL_HOME

SWITCHES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under "uv run", Ray would build a second environment
}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
"""Despite its name, this keeps Ray on loopback on Linux too. Other nodes then cannot join."""


def private_home(folder: Path) -> dict[str, str]:
    """Return the variables that move HOME to this folder, and keep what Python finds in the real one.

    Ray probes cloud metadata addresses unless ``~/ray_bootstrap_config.yaml`` exists, and has no switch for it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {"HOME": str(folder), REAL_HOME: str(Path.home()), "PYTHONUSERBASE": site.getuserbase()}


@contextlib.contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for a while."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
