"""The search for the mismatch of the stored statistics.

The parameters θ of ``mismatch_prior.py`` are one value from each grid of ``mismatch_grid.py``, and are the same for all
devices. With λ_n(θ) the log-likelihood ratio of device n's cavities under its profile, and o_n the log-odds of that
hypothesis against all others, the evidence for θ is

    Σ_n log(1 + exp(λ_n(θ) + o_n)).

In each step, each parameter in turn moves to the nearby grid value with the most evidence. docs/amp-robust.md
describes the method, which is this project's own.
"""

import numpy as np

from mmpgd.detectors.message_passing.candidates import Candidates
from mmpgd.detectors.message_passing.cavities import Cavities
from mmpgd.detectors.message_passing.mismatch_grid import GRIDS, Mismatch, neighbours
from mmpgd.detectors.message_passing.mismatch_prior import MismatchPrior
from mmpgd.numerics.arrays import Indices, Real

WIDE_START = Mismatch(phase=5, angle=4, moved=3)
"""The prior starts wide. A narrow one would never find the active devices, and so could not learn their mismatch."""
EVIDENCE_OF_ERROR = 3.0
"""Each kind of mismatch must explain the observation better than its absence by this many nats."""
EVIDENCE_OF_CHANGE = 0.5
"""A grid value must be better than the present one by this many nats, so that near-ties do not alternate."""
WIDE_PHASE = 4
"""From this grid index on, exact phases get no such advantage. If they were assumed too early, the devices whose
phases happen to fit would be taken as the active ones, and that would confirm the assumption."""


class MismatchLearning:
    """The mismatch that the blocks of these priors share.

    Attributes:
        mismatch: what has been learnt so far.
        changed: whether the last step changed it.
    """

    def __init__(self, priors: list[MismatchPrior], candidates: Candidates) -> None:
        self._priors, self._candidates = priors, candidates
        self._kinds = [kind for kind in GRIDS if any(kind in prior.kinds for prior in priors)]
        self.mismatch, self.changed = Mismatch(**{kind: getattr(WIDE_START, kind) for kind in self._kinds}), False

    def learn(self, cavities: list[Cavities], rows: Indices, odds: Real) -> None:
        """Take one step, on some rows of the cavities. ``odds`` has o_n of the devices that own them."""
        before, devices = self.mismatch, self._candidates.owners[rows]
        known: dict[Mismatch, Real] = {}
        for kind in self._kinds:
            options = neighbours(self.mismatch, kind)
            new = [option for option in options if option not in known]
            each = np.zeros((len(new), len(rows)))
            for prior, own in zip(self._priors, cavities, strict=True):
                widest = prior.terms(own, rows, devices, new[-1])
                for total, option in zip(each, new, strict=True):
                    terms = widest if option.moved == new[-1].moved else prior.terms(own, rows, devices, option)
                    total += prior.integrate(terms, option)[0]
            known.update(zip(new, np.logaddexp(0, self._candidates.device_ratios(each, rows) + odds), strict=True))
            evidence = [
                known[one].sum()
                + EVIDENCE_OF_CHANGE * (one == self.mismatch)
                - EVIDENCE_OF_ERROR * (getattr(one, kind) > 0)
                for one in options
            ]
            if kind == "phase" and self.mismatch.phase >= WIDE_PHASE:
                evidence[0] -= EVIDENCE_OF_ERROR
            self.mismatch = options[int(np.argmax(evidence))]
        self.changed = self.mismatch != before
