"""A file of pilot sequences."""

import os

import numpy as np

from mmpgd.files.containers import SIZE_LIMIT_GB, opened
from mmpgd.files.names import find
from mmpgd.numerics.arrays import Complex
from mmpgd.validation import as_array


def read_pilots(path: str | os.PathLike[str]) -> Complex:
    """Return the array ``pilots`` or ``S``, or the file's only one. Its axes must be (L, N)."""
    with opened(path, SIZE_LIMIT_GB) as variables:
        if len(variables) == 1 and not (only := next(iter(variables.values()))).members:
            variables = {"pilots": only}
        name, value = find(variables, ["pilots"], ["pilots"])[0]["pilots"]
        if isinstance(value, list) and len({np.size(column) for column in value}) == 1:  # a cell for each device
            value = np.column_stack([np.ravel(column) for column in value])
        return as_array(name, value, complex, L=None, N=None)
