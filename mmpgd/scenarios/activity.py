"""Who is active in each slot: K devices, each device by chance, or each device by a Markov chain of its own.

In slot t, a device is active with the probability ε_t. With the persistence α, an active device stays active with the
probability α, and an inactive one starts with the β_t for which ε_t = α ε_(t−1) + β_t (1 − ε_(t−1)).
"""

import math
from dataclasses import dataclass

import numpy as np

from mmpgd.numerics.arrays import Indices
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError

LOAD_PERIOD = 100
"""In slots."""


@dataclass(frozen=True, kw_only=True)
class Activity:
    """The fields of a scenario that decide who is active."""

    n_devices: int
    n_active: int
    kind: str
    load_swing: float
    persistence: float | None

    def check(self) -> None:
        """Refuse a load or a persistence that no probabilities can give."""
        if self.n_active > self.n_devices:
            raise InputError(f"n_active is {self.n_active}, but n_devices is only {self.n_devices}")
        if (peak := self.n_active * (1 + self.load_swing)) > self.n_devices:
            raise InputError(f"load_swing takes the expected K to {peak:g}, but n_devices is only {self.n_devices}")
        if self.persistence is None:
            return
        rates = np.array([self._rate(slot) for slot in range(LOAD_PERIOD + 1)])
        before, after = rates[:-1][rates[:-1] > 0], rates[1:][rates[:-1] > 0]
        low, high = np.max((before + after - 1) / before, initial=0), np.min(after / before, initial=1)
        if not low - 1e-12 <= self.persistence <= high + 1e-12:
            swing = f" with load_swing={self.load_swing:g}" * bool(self.load_swing)
            raise InputError(
                f"persistence must be between {low:.4g} and {high:.4g}, not {self.persistence:g}: no other value "
                f"keeps {self.n_active} of {self.n_devices} devices active in the mean{swing}"
            )

    @property
    def told(self) -> str | None:
        """``"fixed"`` if the detectors are told K, ``"bernoulli"`` if they are told the rate, or else None."""
        return None if self.load_swing else self.kind if self.persistence is None else "bernoulli"

    def draw(self, draws: Draws, slot: int, before: Indices | None) -> Indices:
        """Draw the active devices of a slot, given those of the slot before it, if there is one."""
        if self.told == "fixed":
            return draws.subset(Stream.ACTIVITY, self.n_devices, self.n_active)
        chances = np.full(self.n_devices, rate := self._rate(slot))
        if self.persistence is not None and before is not None:
            earlier = self._rate(slot - 1)
            chances[:] = (rate - self.persistence * earlier) / (1 - earlier) if earlier < 1 else 0
            chances[before] = self.persistence
        keys = draws.uniform(Stream.ACTIVITY, self.n_devices)
        order = np.argsort(keys, kind="stable")
        active: Indices = order[(keys < chances)[order]]
        return active

    def _rate(self, slot: int) -> float:
        return self.n_active * (1 + self.load_swing * math.sin(2 * math.pi * slot / LOAD_PERIOD)) / self.n_devices
