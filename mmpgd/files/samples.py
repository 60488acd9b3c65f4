"""A file of channel samples."""

import os

from mmpgd.files.containers import SIZE_LIMIT_GB, opened
from mmpgd.files.names import find
from mmpgd.numerics.arrays import Complex
from mmpgd.validation import as_array


def read_samples(path: str | os.PathLike[str]) -> Complex:
    """Return the array ``channels``. Nothing else in the file fixes its axes, so they must be (N, samples, M)."""
    with opened(path, SIZE_LIMIT_GB) as variables:
        name, variable = find(variables, ["channels"], ["channels"])[0]["channels"]
        assert variable.read is not None
        return as_array(name, variable.read(), complex, N=None, samples=None, M=None)
