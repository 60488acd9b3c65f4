"""A file of channel samples."""

import os

from mmpgd.files.containers import SIZE_LIMIT_GB, opened
from mmpgd.files.names import find
from mmpgd.numerics.arrays import Complex
from mmpgd.validation import as_array


def read_samples(path: str | os.PathLike[str]) -> Complex:
    """Return the array ``channels``, or the file's only one. Its axes must be (N, samples, M)."""
    with opened(path, SIZE_LIMIT_GB) as variables:
        if len(variables) == 1 and not (only := next(iter(variables.values()))).members:
            variables = {"channels": only}
        name, value = find(variables, ["channels"], ["channels"])[0]["channels"]
        return as_array(name, value, complex, N=None, samples=None, M=None)
