"""A file's subcarriers, as groups of rows of the pilots and of the received signal, with one noise variance."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmpgd.validation import InputError, as_count, as_positive


def fold_subcarriers(arrays: dict[str, NDArray[Any]], scalars: dict[str, NDArray[Any]]) -> int:
    """Make the arranged ``pilots`` (P L, N) and ``received`` (T, P L, M) in place, and return P.

    The scalar ``subcarriers`` is taken out. If the noise variance has one value for each subcarrier, each one's rows
    are scaled to the mean of them, which changes no likelihood ratio.
    """
    pilots, received, (stated, *more) = arrays["pilots"], arrays["received"], scalars.pop("subcarriers")
    if more:
        raise InputError(f"subcarriers must be one number, that of the subcarriers, but has {1 + len(more)} values")
    P, T = len(pilots) if pilots.ndim == 3 else 1, len(received)
    if stated is not None and pilots.ndim == 3 and stated != P:
        raise InputError(f"subcarriers is {stated:g}, but the pilots have {P}")
    P = P if stated is None else as_count("subcarriers", stated)
    if pilots.ndim == 2 and T == P > 1:
        logging.getLogger("mmpgd").warning(
            "The received signal is read as %d observations, whose rows are each %d subcarriers. If its pages are the "
            "subcarriers of one observation, give the pilots a page for each subcarrier too.",
            *(T, P),
        )
    if pilots.ndim == 3:
        rows = P * pilots.shape[1]
        pilots, received = pilots.reshape(rows, pilots.shape[2]), received.reshape(T, rows, received.shape[3])
    variances = scalars["noise_variance"]
    if len(variances) == P > 1 and len(pilots) % P == 0:
        if T == P and np.ptp(variances):
            raise InputError(
                f"the {P} values of noise_variance could be those of the observations or of the subcarriers: give one "
                "value, or save each observation by itself"
            )
        mean = np.mean([as_positive("noise_variance", variance) for variance in variances])
        scale = np.repeat(np.sqrt(mean / variances), len(pilots) // P)[:, None]
        pilots, received, scalars["noise_variance"] = pilots * scale, received * scale, np.array([mean])
    arrays.update(pilots=pilots, received=received)
    return P
