"""Which of two passes explains Y better, in a model that uses no profile.

Wrong profiles can mislead a pass: if the true channels are alike, the few devices whose profiles resemble them fit
everything. So a pass that is in doubt is compared with one that has no profiles. Both are judged by CWO's likelihood

    −M log |A| − tr(A⁻¹ Y Y^H)          A = σ² I + Σ_c γ_c s_c s_c^H,

where γ_c is the pass's posterior power of candidate c in the block, and σ² is its estimate of the noise.
"""

import numpy as np
from scipy import linalg

from mmpgd.detectors.message_passing.expectation_propagation import ExpectationPropagation
from mmpgd.detectors.message_passing.mixture import UNEXPLAINED
from mmpgd.numerics.arrays import energy

WRONG_SHARE_OF_DOUBT = 0.3
MORE_NOISE = 1.2
"""A pass explains all of Y if it finds at most this multiple of the stated noise variance."""
EVIDENCE_PER_DECISION = 7.0
"""The pass without profiles must be better by this many nats for each decision that differs."""


def in_doubt(scheme: ExpectationPropagation, stated_noise: float) -> bool:
    """Say whether many profiles are wrong, or they have errors beyond the phases and leave much of Y unexplained."""
    mixture, mismatch = scheme.mixture, scheme.mixture.learning.mismatch
    has_errors = bool(mixture.wrong_share or mismatch.angle or mismatch.moved or mismatch.gain)
    unexplained = scheme.noise_variance > UNEXPLAINED * stated_noise
    return mixture.wrong_share >= WRONG_SHARE_OF_DOUBT or (has_errors and unexplained)


def is_better(second: ExpectationPropagation, first: ExpectationPropagation, stated_noise: float) -> bool:
    """Say whether the second pass decides otherwise than the first, explains all of Y, and is clearly more likely.

    Where Y holds something that neither pass can explain, false devices would raise the likelihood too, and as many
    pilots as symbols would explain it all.
    """
    new, old = second.mixture.log_odds > 0, first.mixture.log_odds > 0
    differing, too_many = np.count_nonzero(new != old), new.sum() > max(old.sum(), 0.9 * len(first.blocks[0].received))
    if differing == 0 or too_many or second.noise_variance > MORE_NOISE * stated_noise:
        return False
    return bool(_log_likelihood(second, first) - _log_likelihood(first, first) > EVIDENCE_PER_DECISION * differing)


def _log_likelihood(scheme: ExpectationPropagation, observer: ExpectationPropagation) -> float:
    """Y and its impulses are those of the ``observer``, so that two passes are judged on the same numbers."""
    total = 0.0
    for sites, powers, seen in zip(scheme.blocks, scheme.powers(), observer.blocks, strict=True):
        covariance = seen.noise_covariance(scheme.noise_variance) + (sites.pilots.T * powers) @ sites.pilots.conj()
        try:
            root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            return -np.inf
        white = linalg.solve_triangular(root, seen.received, lower=True, check_finite=False)
        total -= 2 * white.shape[1] * np.log(root.diagonal().real).sum() + float(energy(white.ravel("K")))
    return total
