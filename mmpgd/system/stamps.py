"""Stamps, which tell whether an output is up to date without making it again."""

import contextlib
import hashlib
from pathlib import Path

from mmpgd.system.atomic import StorageError, write_text


class Stamp:
    """A file with the SHA-256 of all that an output was made from, and of the output as it was then.

    So an output is made again if an input has changed, and also if the output itself was changed or deleted. Inputs and
    outputs are compared by their ``repr``, which must show all of their content. A lost stamp costs only time.
    """

    def __init__(self, path: Path, inputs: object) -> None:
        self._path, self._inputs = path, inputs

    def matches(self, output: object) -> bool:
        """Say whether this output was made from these inputs. None stands for an output that cannot be read."""
        try:
            return output is not None and self._path.read_bytes() == self._digest(output).encode()
        except OSError:
            return False

    def write(self, output: object) -> None:
        """Note that this output has just been made from these inputs."""
        with contextlib.suppress(StorageError):
            write_text(self._path, self._digest(output))

    def _digest(self, output: object) -> str:
        return hashlib.sha256(ascii((self._inputs, output)).encode()).hexdigest()
