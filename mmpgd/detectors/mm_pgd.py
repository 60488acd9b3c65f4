"""Majorization-minimization projected gradient descent (MM-PGD), Algorithm 1 of the paper by Wang et al.

Device n has the channel CN(h_n, R_n), and its activity is relaxed to γ_n in [0, 1]. MM-PGD minimises the negative
log-likelihood f(γ) of ``mmpgd.likelihood`` over γ of shape (N,). At the iterate γ, with the curvature L_t, it takes

    the majorizer      Q(γ') = f(γ) + ∇f(γ)^T (γ' − γ) + (L_t / 2) ‖γ' − γ‖²
    and its minimum    γ' = clip(γ − ∇f(γ) / L_t, 0, 1).

It accepts γ' if f(γ') ≤ Q(γ'). Otherwise it multiplies L_t by c_bt, and tries again.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import ACTIVITY_GUESS, BuiltIn, Limits, Look
from mmpgd.detectors.inputs import Input
from mmpgd.likelihood import EVALUATORS
from mmpgd.likelihood.footprint import evaluator_entries
from mmpgd.likelihood.model import Evaluation, Model
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_number, as_positive, match_name, set_fields


@dataclass(frozen=True, kw_only=True)
class MmPgd(BuiltIn):
    """The paper's detector: projected gradient descent on the relaxed likelihood.

    This is Algorithm 1 of Wang et al. It starts from γ = K/N, or else from the stated activity rate, or else from 0.1.
    An iteration takes γ ← clip(γ − ∇f(γ) / L_t, 0, 1), where f is the negative log-likelihood and the curvature L_t is
    found by backtracking. It needs the pool's channel statistics.

    The score is γ. The threshold is half the largest γ, and at least 0.1, because at a high SNR 25 iterations leave
    every γ well below 1. The detection's ``objective`` holds f at the start and after each iteration.

    Args:
        iterations: T, the number of iterations.
        tolerance: stop early once an iteration moves no γ_n by more than this. None runs all T.
        evaluator: how f and its gradient are computed: ``auto``, ``subspace``, ``woodbury`` or ``cholesky``. All give
            the same iterates, and ``auto`` takes the quicker of ``subspace`` and ``woodbury``.
        initial_curvature: L_0, the first curvature of the majorizer. The step size is its inverse.
        backtracking: c_bt, the factor by which the curvature grows when a step is refused.

    Examples:
        >>> from mmpgd import Scenario
        >>> drawn = Scenario(n_devices=40, n_active=3, snr_db=10).draw(seed=0)
        >>> found = MmPgd(iterations=10).detect(drawn.problem)
        >>> drawn.active[found.top(3)].tolist(), bool((np.diff(found.objective) < 0).all())
        ([True, True, True], True)
    """

    name: ClassVar[str] = "mm-pgd"
    look: ClassVar[Look] = Look("MM-PGD", "#d7191c", "o", bold=True)
    uses: ClassVar[Input] = Input.NOISE | Input.K | Input.STATISTICS
    needs: ClassVar[Input] = Input.GAINS
    limits: ClassVar[Limits] = Limits(power_range_db=10, trusts_statistics=True)
    iterations: int = 25
    tolerance: float | None = None
    evaluator: str = "auto"
    initial_curvature: float = 20.0
    backtracking: float = 1.5

    def __post_init__(self) -> None:
        set_fields(
            self,
            evaluator=match_name("evaluator", self.evaluator, EVALUATORS),
            iterations=as_count("iterations", self.iterations),
            tolerance=None if self.tolerance is None else as_number("tolerance", self.tolerance, 0),
            initial_curvature=as_positive("initial_curvature", self.initial_curvature),
            backtracking=as_number("backtracking", self.backtracking, 1.01),
        )

    def iterates(self, problem: Problem) -> Iterator[tuple[Evaluation, int]]:
        """Yield the start and each accepted iterate, with the number of likelihood evaluations so far.

        The acceptance test allows for the likelihood's rounding error, which would otherwise decide it near a
        stationary point, and differently for each evaluator. The sequence ends where the step is zero, or where a step
        that promises no more than that error is refused.
        """
        likelihood, N = EVALUATORS[self.evaluator](Model.of(problem)), problem.pool.n_devices
        rate = problem.activity_rate if problem.n_active is None else problem.n_active / N
        current = likelihood.evaluate(np.full(N, rate or ACTIVITY_GUESS))
        curvature, evaluations = self.initial_curvature, 1
        while True:
            yield current, evaluations
            gradient = current.projected_gradient()
            rounding = 2e-14 * (abs(current.value) + problem.received.size)
            while True:
                gamma = np.minimum(np.maximum(current.gamma - gradient / curvature, 0.0), 1.0)  # np.clip is slower
                step = gamma - current.gamma
                promised = float(gradient @ step + curvature / 2 * (step @ step))
                if not math.isfinite(current.value + promised):
                    raise FloatingPointError("the likelihood overflows: rescale the channels and the noise")
                if not np.count_nonzero(step):
                    return
                majorizer = current.value + promised + rounding
                candidate = likelihood.evaluate(gamma, ceiling=majorizer)
                evaluations += 1
                if candidate.value <= majorizer:
                    break
                if -promised <= rounding:
                    return
                curvature *= self.backtracking
            current = candidate

    def working_entries(self, sizes: Sizes) -> int:
        return evaluator_entries(self.evaluator, sizes)

    def _solve(self, problem: Problem) -> Detection:
        objective: list[float] = []
        gamma, status = np.empty(0), "iteration-limit"
        for current, _ in islice(self.iterates(problem), self.iterations + 1):
            previous, gamma = gamma, current.gamma
            objective.append(current.value)
            if self.tolerance is not None and len(previous) and np.abs(gamma - previous).max() <= self.tolerance:
                status = "converged"
                break
        else:
            if len(objective) <= self.iterations:
                status = "stationary"
        return Detection(
            gamma,
            iterations=len(objective) - 1,
            converged=status != "iteration-limit",
            status=status,
            threshold=max(gamma.max() / 2, ACTIVITY_GUESS),
            objective=np.array(objective),
        )
