"""Near-field coordinate descent (NF-CD), after Wang et al. (arXiv 2411.05492).

It minimises MM-PGD's cost log|Σ| + r^H Σ⁻¹ r over γ in [0, 1]^N, one γ_n at a time. ``mmpgd.likelihood`` defines
Σ (LM, LM) and r (LM,), and ``likelihood/coordinate_descent.py`` has the formula of a step.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import BuiltIn, Limits, Look
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood.auto import Auto
from mmpgd.likelihood.coordinate_descent import CoordinateDescent
from mmpgd.likelihood.footprint import subspace_entries, woodbury_entries
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import has_wide_span, rotate
from mmpgd.likelihood.woodbury_descent import WoodburyDescent
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class NfCd(BuiltIn):
    """Coordinate descent on MM-PGD's likelihood, with low-rank updates of the inverse covariance.

    The cost is log|Σ| + r^H Σ⁻¹ r over γ in [0, 1]^N, with Σ = σ² I + Σ_n γ_n R_n ⊗ s_n s_n^H and the residual
    r = vec(Y) − Σ_n γ_n h_n ⊗ s_n.

    After Wang et al., arXiv 2411.05492, whose step minimises a polynomial model. This one minimises the likelihood
    itself along each coordinate, from γ = 0 and in MM-PGD's rotated basis. The score is γ, and the threshold 0.5.

    Args:
        sweeps: the most passes over the devices.
        tolerance: stop when no entry of γ − clip(γ − gradient, 0, 1) is larger than this.
    """

    name: ClassVar[str] = "nf-cd"
    look: ClassVar[Look] = Look("NF-CD", "#8c510a", "h")
    uses: ClassVar[Input] = Input.NOISE | Input.STATISTICS
    needs: ClassVar[Input] = Input.GAINS
    limits: ClassVar[Limits] = Limits(trusts_statistics=True)
    sweeps: int = 200
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        set_fields(self, sweeps=as_count("sweeps", self.sweeps), tolerance=as_number("tolerance", self.tolerance, 0))

    def working_entries(self, sizes: Sizes) -> int:
        if has_wide_span(sizes.span, sizes.rank):  # the first sweep takes in about three times the active devices
            return woodbury_entries(sizes, min(sizes.structured, 3 * sizes.n_active) * sizes.rank) + 8 * sizes.span**2
        return subspace_entries(sizes) + (sizes.pilot_length**2 + sizes.n_devices) * sizes.span**2

    def _solve(self, problem: Problem) -> Detection:
        model = rotate(Model.of(problem))
        likelihood, state = (
            Auto(model),
            (WoodburyDescent if has_wide_span(*model.factors.shape[1:]) else CoordinateDescent)(model),
        )
        objective, converged = [likelihood.evaluate(state.gamma).value], False
        while len(objective) <= self.sweeps and not converged:
            state.sweep()
            gamma, current = state.gamma, likelihood.evaluate(state.gamma)
            objective.append(current.value)
            converged = np.abs(gamma - np.clip(gamma - current.projected_gradient(), 0, 1)).max() < self.tolerance
        sweeps = len(objective) - 1
        return Detection(gamma, iterations=sweeps, converged=converged, threshold=0.5, objective=np.array(objective))
