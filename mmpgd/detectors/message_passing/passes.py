"""Detection in one slot: a pass of expectation propagation, and further passes where the model must change.

A further pass starts anew, with one of these changes:

- Interference that was found is removed (``interference.py``).
- Profiles that may have misled the pass are left out (``covariance_fit.py``).
- A pass that diverges takes smaller steps.
- Antennas that turn out to be spread over access points become blocks of their own (``access_points.py``).
- The new directions of moved scatterers become further factors (``moved_scatterers.py``).
"""

from dataclasses import dataclass, replace

import numpy as np

from mmpgd.detectors.message_passing.access_points import AccessPointTest
from mmpgd.detectors.message_passing.covariance_fit import in_doubt, is_better
from mmpgd.detectors.message_passing.interference import Interference
from mmpgd.detectors.message_passing.mixture import UNEXPLAINED
from mmpgd.detectors.message_passing.moved_scatterers import with_moved_scatterers
from mmpgd.detectors.message_passing.profiles import Profiles
from mmpgd.detectors.message_passing.single_pass import Pass, run_pass
from mmpgd.detectors.message_passing.slot import Knowledge, Slot

MOST_CHANGES = 4
"""The most passes that remove more interference, or tell access points apart."""
LEAST_MOVED_FRACTION = 0.1
"""If at least this fraction of the scattered power has moved, the scatterers' new directions are looked for."""
CAUTION = 3.0
"""After a divergence, the steps are this many times smaller."""


def detect_in_slot(slot: Slot, knowledge: Knowledge, *, iterations: int, damping: float) -> Pass:
    """Run the passes, and return the best one. It has diverged only if every attempt has."""
    passes = _Passes(slot, iterations, damping)
    last = passes.run(knowledge, Interference.none(*slot.received.shape))
    if (dominant := _dominant_interferer(slot, last)) is not None:
        new = passes.run(knowledge, dominant)
        last = last if new.beliefs.diverged else new
    if not last.beliefs.diverged:
        last = passes.refine(knowledge, last)
    return replace(last, beliefs=replace(last.beliefs, iterations=passes.rounds))


@dataclass
class _Passes:
    slot: Slot
    iterations: int
    damping: float
    rounds: int = 0

    def _attempt(self, knowledge: Knowledge, interference: Interference) -> Pass:
        for damping in self.damping, self.damping / CAUTION:
            found = run_pass(self.slot, knowledge, interference, self.iterations, damping)
            self.rounds += found.beliefs.iterations
            if not found.beliefs.diverged:
                break
        return found

    def run(self, knowledge: Knowledge, interference: Interference) -> Pass:
        """Run a pass with the profiles, and one without them if they may have misled it."""
        own, noise, profiles = self._attempt(knowledge, interference), self.slot.noise_variance, knowledge.profiles
        failed = own.beliefs.diverged
        if not (knowledge.weight.any() and (failed or (profiles.columns.any() and in_doubt(own.scheme, noise)))):
            return own
        other = self._attempt(_without_profiles(knowledge, profiles.access_points), interference)
        better = not other.beliefs.diverged and (failed or is_better(other.scheme, own.scheme, noise))
        return replace(other, profiles_left_out=True) if better else own

    def refine(self, knowledge: Knowledge, last: Pass) -> Pass:
        """Change the model as long as the last pass shows a reason to."""
        for _ in range(MOST_CHANGES):
            changed, interference = _with_access_points(knowledge, last), last.interference
            if changed is None:
                declared = last.sent()[:, last.declared()].ravel()
                if (
                    more := interference.with_more(last.scheme.subcarriers, declared, self.slot.noise_variance)
                ) is None:
                    break
                changed, interference = knowledge, more
            if (new := self.run(changed, interference)).beliefs.diverged:
                break
            knowledge, last = changed, new
        # Scatterers that have all moved can look like wrong profiles. Their new directions then make those right.
        moved = 1.0 if last.wrong_share else last.moved
        if (changed := _with_moved_scatterers(knowledge, last, moved)) is not None:
            new = self.run(changed, last.interference)
            if not new.beliefs.diverged and (new.wrong_share < last.wrong_share or new.wrong_share == 0):
                return replace(new, moved_before=moved)
        return last


def _dominant_interferer(slot: Slot, last: Pass) -> Interference | None:
    """A very strong interferer can ruin a pass so that its residual says nothing. Y itself then shows it."""
    declared, unexplained = last.declared(), last.scheme.noise_variance > UNEXPLAINED * slot.noise_variance
    if last.beliefs.diverged or (unexplained and not last.beliefs.settled):
        return Interference.dominant(slot.received)
    if unexplained or last.wrong_share or not last.beliefs.settled or len(declared) > 0.8 * slot.received.shape[1]:
        return Interference.dominant(slot.received, last.beliefs.channels[declared])
    return None


def _without_profiles(knowledge: Knowledge, access_points: int) -> Knowledge:
    N, _, M = knowledge.profiles.columns.shape
    return Knowledge(Profiles.empty(N, 0, M, access_points), np.zeros(N), knowledge.shift, knowledge.rate)


def _with_access_points(knowledge: Knowledge, last: Pass) -> Knowledge | None:
    if knowledge.weight.any() or knowledge.profiles.access_points > 1:
        return None
    test = AccessPointTest(knowledge.profiles.columns.shape[2])
    test.add(*last.observed(last.declared()))
    return None if test.access_points == 1 else _without_profiles(knowledge, test.access_points)


def _with_moved_scatterers(knowledge: Knowledge, last: Pass, moved: float) -> Knowledge | None:
    declared = last.declared()
    if moved < LEAST_MOVED_FRACTION or knowledge.profiles.access_points > 1:
        return None
    profiles = with_moved_scatterers(knowledge.profiles, declared, last.observed(declared)[0][: len(declared)], moved)
    return None if profiles is None else replace(knowledge, profiles=profiles)
