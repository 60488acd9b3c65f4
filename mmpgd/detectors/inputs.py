"""The parts of a problem that a detector can use, beside the pilots and the received signal.

A built-in detector states on its class which of them it ``uses``, and which it ``needs``. Warnings, refusals, captions
and the manual's tables are all derived from those two values.
"""

import enum

from mmpgd.problem import Problem


class Input(enum.Flag):
    """A set of such parts.

    >>> (Input.NOISE | Input.LINK_GAINS | Input.K).words()
    ['noise', 'K', 'link gains']
    """

    NOTHING = 0
    NOISE = enum.auto()
    """The noise variance."""
    K = enum.auto()
    """The number of active devices, or else the activity rate."""
    GAINS = enum.auto()
    """Each device's channel power. A pool with any statistics has it."""
    MEANS = enum.auto()
    COVARIANCES = enum.auto()
    SIGNATURES = enum.auto()
    """A detector that uses them searches all signatures of a device, and not only its pilot."""
    LINK_GAINS = enum.auto()
    """A detector that uses them tells the access points of a cell-free array apart."""
    SUBCARRIERS = enum.auto()
    """A detector that uses them treats them jointly. Any other runs on each, and its scores are added."""
    EARLIER_SLOTS = enum.auto()
    STATISTICS = GAINS | MEANS | COVARIANCES

    def words(self) -> list[str]:
        """Name each part as the manual does."""
        return ["K" if part is Input.K else str(part.name).lower().replace("_", " ") for part in self]


SWITCHES = {"use_n_active": Input.K, "use_stored": Input.STATISTICS | Input.LINK_GAINS}
"""The options that keep a detector from using some parts, where they are false."""
LACKING = {
    Input.K: "n_active (K); amp-robust, amp-map and mm-pgd work without it",
    Input.GAINS: "channel statistics: give the pool mean, isotropic or factors",
}
"""What a detector can need, and how a refusal goes on after "needs"."""


def holds(problem: Problem, part: Input) -> bool:
    """Say whether a problem has one part. It has no earlier slots, since it is a single observation."""
    pool = problem.pool
    arrays = {
        Input.GAINS: (pool.isotropic, pool.mean, pool.factors),
        Input.MEANS: (pool.mean,),
        Input.COVARIANCES: (pool.factors,),
    }
    if part in arrays:
        return any(array is not None and array.any() for array in arrays[part])
    return {
        Input.NOISE: True,
        Input.K: problem.n_active is not None or problem.activity_rate is not None,
        Input.SIGNATURES: pool.n_signatures > 1,
        Input.LINK_GAINS: pool.link_gains is not None,
        Input.SUBCARRIERS: pool.subcarriers > 1,
        Input.EARLIER_SLOTS: False,
    }[part]
