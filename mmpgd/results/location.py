"""Where results go."""

import os
from pathlib import Path

from mmpgd.validation import InputError

REAL_HOME = "MMPGD_REAL_HOME"
HOME_VARIABLES = ("HOME", "USERPROFILE")
"""Python finds the home in the first, and on Windows in the second."""


def restore_home() -> None:
    """In a job or worker of a Ray that mmpgd started with a temporary HOME, return to the user's own."""
    if home := os.environ.get(REAL_HOME):
        os.environ.update(dict.fromkeys(HOME_VARIABLES, home))


def results_folder(given: str | os.PathLike[str] | None = None) -> Path:
    """Return the absolute results folder: the given one, else ``$MMPGD_RESULTS``, else ``./results``.

    Ray deletes a job's working directory. There the default is ``~/mmpgd-results``, and relative paths start at ``~``.
    """
    restore_home()
    chosen, base = given or os.environ.get("MMPGD_RESULTS"), Path.cwd()
    if "runtime_resources" in base.parts and "working_dir_files" in base.parts:
        chosen, base = chosen or "mmpgd-results", Path.home()
    folder = (base / Path(chosen or "results").expanduser()).resolve()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the results folder {folder} is a file")
    return folder
