"""What a scenario draws for one trial."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, energy
from mmpgd.problem import CheckedFields, Problem, as_channels
from mmpgd.validation import NO_EXTRAS, InputError, as_array, as_count, as_indices, check_extras, set_fields


@dataclass(frozen=True, eq=False)
class Realization(CheckedFields):
    """What a scenario draws for one slot: a problem, and its true answer.

    The problem holds Y = Σ_n α_n s_n h_n^T + W. Detectors see only the problem. The other fields serve to score them.

    Args:
        problem: what the detectors see.
        active: α, bool (N,). It is True for each active device, and holds no indices.
        checksum: a digest of the random draws, the same on every machine. A user's scenario leaves it out.
        channels: X, whose row n is α_n h_n, complex (N, M), or (N, P, M) with several subcarriers. So an inactive
            device has a row of zeros. Without it, the results have no NMSE.
        true_problem: returns the problem as it would be with the right statistics, where those given are wrong.
        signature: the signature that each device has sent, int (N,): an index from 0 into the last axis of
            ``Pool.signatures``. An inactive device may have -1.
        signature_labels: int (Q,). Signatures with the same label count as one in ``p_signature``, as do the grid
            values of a frequency offset at one delay. By default all signatures differ.
        extras: an oracle's knowledge, which your own metrics see and detectors do not. It maps names to numbers and
            arrays.

    Examples:
        >>> import mmpgd
        >>> problem = Problem(pool=mmpgd.Pool(pilots=np.eye(3)), received=np.ones((3, 2)), noise_variance=1)
        >>> Realization(problem, [0, 1, 0], extras={"speed": 3}).active.tolist()
        [False, True, False]
    """

    problem: Problem
    active: Mask
    checksum: int = 0
    _: KW_ONLY
    channels: Complex | None = field(default=None, repr=False)
    true_problem: Callable[[], Problem] | None = field(default=None, repr=False)
    signature: Indices | None = field(default=None, repr=False)
    signature_labels: Indices | None = field(default=None, repr=False)
    extras: Mapping[str, Any] = field(default=NO_EXTRAS, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"problem must be a Problem, not {type(self.problem).__name__}")
        N, M = self.problem.pool.n_devices, self.problem.received.shape[1]
        flags = as_array("active (True or False for each device, not indices)", self.active, float, N=N)
        mask = flags == 1
        if (flags != mask).any():
            raise InputError(f"active must be True or False for each device, but holds {flags[flags != mask][0]:g}")
        mask.flags.writeable = False
        set_fields(self, active=mask, checksum=as_count("checksum", self.checksum, 0))
        check_extras(self, Realization)
        if self.channels is not None:
            set_fields(self, channels=as_channels(self.channels, N, self.problem.pool.subcarriers, M))
            if len(stray := np.flatnonzero((energy(self.channels.reshape(N, -1)) > 0) & ~mask)):
                raise InputError(
                    f"channels must have a row of zeros for each inactive device, but has none for device {stray[0]} "
                    "(0-based): give active[:, None] * channels"
                )
        if self.signature is not None:
            set_fields(self, signature=self._checked_signature())
        if self.signature_labels is not None:
            labels = as_array("signature_labels", self.signature_labels, float, Q=self.problem.pool.n_signatures)
            set_fields(self, signature_labels=np.unique(labels, return_inverse=True)[1])

    def _checked_signature(self) -> Indices:
        pool = self.problem.pool
        if pool.signatures is None or pool.sends != "one":
            raise InputError('signature needs a pool that has signatures, with sends="one"')
        signature = as_indices("signature", self.signature, pool.n_devices, pool.n_signatures)
        if len(lacking := np.flatnonzero(self.active & (signature < 0))):
            raise InputError(f"signature is -1 for device {lacking[0]} (0-based), which is active")
        return signature

    def has_signature(self, signature: Indices | None) -> Mask | None:
        """Say for each device whether a detector has named the signature that it sent, bool (N,).

        Returns None if the detector names no signatures, or the realization has none.
        """
        if signature is None or self.signature is None:
            return None
        pool = self.problem.pool
        named = as_indices("the detector's signature", signature, pool.n_devices, pool.n_signatures)
        labels = np.arange(pool.n_signatures) if self.signature_labels is None else self.signature_labels
        right: Mask = (labels[named] == labels[self.signature]) & (named >= 0) & (self.signature >= 0)
        return right
