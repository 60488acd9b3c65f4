"""What a user is told where Octave does not do as MATLAB would, and which of its failures are the machine's."""

import contextlib
import functools
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from mmpgd.plugins.faults import MachineFaultError, killed
from mmpgd.plugins.octave.language import decoded
from mmpgd.plugins.octave.translation import translated


def lacking_package(package: str, function: str = "the code") -> MachineFaultError:
    """Return the error for a package that is not installed here."""
    command = f"octave --eval 'pkg install -forge {package}'"
    if shutil.which("apt-get"):
        command = f"sudo apt install octave-{package}` or `{command}"
    return MachineFaultError(
        f"{function} needs Octave's {package} package, which is not installed. "
        f"Install it on every machine that computes, with `{command}`"
    )


def outside_signal(printed: str) -> MachineFaultError:
    """Return the error for an Octave that has exited with status 1 while it ran a detector.

    Octave catches signals and exits so. It names most of them, but not SIGINT. The code's own ``exit`` is a stand-in.
    """
    named = re.findall(r"caught signal ([\w ]+?) -- stopping myself", printed)
    return killed("Octave", f"a signal ({named[-1] if named else 'Interrupt'})")


def outside_code(folders: Iterable[str]) -> Iterator[str]:
    """Name the files that the code has put on the path, and that would need the translation which they do not get."""
    if names := [name for folder in folders for name in _needing_translation(folder)]:
        yield (
            f"adds code from outside its folder ({', '.join(names[:3])}{', ...' * (len(names) > 3)}), which runs by "
            "Octave's rules: < and > compare complex numbers by modulus and not by real part, and sum(x, [1 2]) sums "
            "over one axis. Move that code into its own folder to get MATLAB's rules."
        )


@functools.cache
def _needing_translation(folder: str) -> list[str]:
    texts = {}
    for file in sorted([*Path(folder).glob("*.m"), *Path(folder).glob("private/*.m")]):
        with contextlib.suppress(OSError):
            texts[str(file)] = decoded(file.read_bytes())
    return [name for name, text in translated(texts).files.items() if text != texts[name]]
