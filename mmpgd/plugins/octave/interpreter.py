"""Which program runs the MATLAB language here."""

import functools
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from mmpgd.plugins.faults import MachineFaultError

VARIABLE = "MMPGD_MATLAB"
_OCTAVE = ["--no-gui", "--no-window-system", "--norc", "--no-history", "--no-line-editing", "--quiet", "--eval"]


def command() -> list[str]:
    """Return the command that takes a statement to run as its last argument, or refuse with how to get one."""
    if not hasattr(os, "mkfifo"):
        raise MachineFaultError("a .m file needs Linux or macOS. On Windows, run mmpgd under WSL")
    if named := os.environ.get(VARIABLE, "").strip():
        try:
            first, *rest = [named] if shutil.which(os.path.expanduser(named)) else shlex.split(named)
        except ValueError:
            first, rest = named, []
        if not (program := shutil.which(os.path.expanduser(first))):
            raise MachineFaultError(
                f"{VARIABLE} is {named!r}, which is no program. Correct it, or unset it and {_how()}"
            )
        words = (os.path.abspath(program), *rest)
        return [*words, *(_OCTAVE if _is_octave(words) else ["-singleCompThread", "-nodisplay", "-batch"])]
    if not (program := shutil.which("octave-cli") or shutil.which("octave")):
        raise MachineFaultError(f"a .m file needs GNU Octave, which is not on the PATH: {_how()}")
    return [os.path.abspath(program), *_OCTAVE]


def _how() -> str:
    return f"install Octave with `{'brew install' if sys.platform == 'darwin' else 'sudo apt install'} octave`"


@functools.cache
def _is_octave(words: tuple[str, ...]) -> bool:
    """MATLAB is known by the files around it, and Octave by its name. Anything else, such as a script, is asked."""
    program = Path(words[0]).resolve()
    if (program.parent.parent / "VersionInfo.xml").exists():
        return False
    if program.name.lower().startswith("octave"):
        return True
    try:
        said = subprocess.run([*words, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"Octave" in said
