"""What a scenario draws for one trial."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from mmpgd.numerics.arrays import Complex, Mask, energy
from mmpgd.problem import CheckedFields, Problem
from mmpgd.validation import InputError, as_array, as_count, set_fields


@dataclass(frozen=True, eq=False)
class Realization(CheckedFields):
    """A problem and its answer.

    Args:
        problem: what the detectors see.
        active: α, bool (N,).
        checksum: a digest of the random draws, the same on every machine. A user's scenario leaves it out.
        channels: X, each α_n h_n, complex (N, M): a row of zeros for a silent device. Without it there is no NMSE.
        true_problem: returns the problem as it would be with the right statistics, where those given are wrong.
    """

    problem: Problem
    active: Mask
    checksum: int = 0
    _: KW_ONLY
    channels: Complex | None = field(default=None, repr=False)
    true_problem: Callable[[], Problem] | None = field(default=None, repr=False)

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
        if self.channels is not None:
            set_fields(self, channels=as_array("channels", self.channels, complex, N=N, M=M))
            if len(stray := np.flatnonzero((energy(self.channels) > 0) & ~mask)):
                raise InputError(
                    f"channels must have a row of zeros for each silent device, but has none for device {stray[0]} "
                    "(0-based): give active[:, None] * channels"
                )
