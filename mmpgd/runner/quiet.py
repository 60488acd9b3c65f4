"""The environment in which Ray contacts nothing outside, and starts reliably. It must be set before Ray is imported."""

import os
import site
from pathlib import Path

from mmpgd.results.location import HOME_VARIABLES, REAL_HOME

SWITCHES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under "uv run", Ray would build a second environment
    "GRPC_ENABLE_FORK_SUPPORT": "0",  # with it, the server that a head forks for a ray:// client can fail to start
}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
"""Despite its name, this keeps Ray on loopback on Linux too. Other nodes then cannot join."""


def private_home(folder: Path) -> dict[str, str]:
    """Return the variables that move the home to this folder, and keep what Python finds in the real one.

    Ray probes cloud metadata addresses unless ``~/ray_bootstrap_config.yaml`` exists, and has no switch for it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    real = {REAL_HOME: os.environ.get(REAL_HOME) or str(Path.home()), "PYTHONUSERBASE": site.getuserbase()}
    return dict.fromkeys(HOME_VARIABLES, str(folder)) | real
