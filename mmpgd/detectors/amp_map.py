"""Binary activity detection by message passing and exact local search. It is this project's own; see docs/amp-map.md.

The model is the paper's: Y = Σ α_n s_n h_n^T + W of shape (L, M), with Gaussian channels of known mean and covariance.
The activities α (N,) stay binary, with the prior Bernoulli(ε). ``message_passing/amp.py`` gives a first α, and
``message_passing/flip_search.py`` flips single devices until α is a local maximum of p(α | Y). The score of device n is

    log p(α_n = 1 | Y, the other α) − log p(α_n = 0 | Y, the other α).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

from mmpgd.detectors.base import ACTIVITY_GUESS, BuiltIn, Limits, Look, known_rate
from mmpgd.detectors.inputs import Input
from mmpgd.detectors.message_passing.amp import MatrixAmp
from mmpgd.detectors.message_passing.flip_search import search
from mmpgd.detectors.message_passing.loop import pass_messages, pilot_norms, with_unit_pilots
from mmpgd.detectors.mm_pgd import MmPgd
from mmpgd.likelihood.footprint import device_changes_entries
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate_with_basis
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.validation import as_count, as_flag, as_number, set_fields


@dataclass(frozen=True, kw_only=True)
class AmpMap(BuiltIn):
    """Treats activity as binary: message passing, then single flips on the exact posterior. Works without K.

    The model is the paper's, with the stored statistics taken as exact and the prior α_n ~ Bernoulli(ε). Matrix AMP
    gives a first α. Single devices are then flipped until α is a local maximum of p(α | Y). The method is this
    project's own, and docs/amp-map.md describes it.

    The score is a device's log-odds given the others, and the threshold 0. The status has ``fallback`` where message
    passing diverged and MM-PGD gave the start instead, and ``learnt-gains`` where the stored powers did not fit.

    Args:
        iterations: the most message-passing iterations.
        damping: the fraction of each update that is taken.
        use_n_active: take the activity rate from K where the problem has it. Otherwise learn it.
        learn_gains: test the stored powers against the observation, and integrate their errors out if they fail.

    Examples:
        >>> from mmpgd import Scenario
        >>> drawn = Scenario(n_devices=40, n_active=3, snr_db=10).draw(seed=0)
        >>> found = AmpMap(use_n_active=False).detect(drawn.problem)
        >>> drawn.active[found.decide()].tolist()
        [True, True, True]
    """

    name: ClassVar[str] = "amp-map"
    look: ClassVar[Look] = Look("AMP-MAP", "#5e2b97", "*", "--", group="Ours", bold=True)
    uses: ClassVar[Input] = Input.NOISE | Input.K | Input.STATISTICS
    needs: ClassVar[Input] = Input.GAINS
    limits: ClassVar[Limits] = Limits(trusts_statistics=True)
    iterations: int = 20
    damping: float = 0.7
    use_n_active: bool = True
    learn_gains: bool = True

    def __post_init__(self) -> None:
        set_fields(
            self,
            iterations=as_count("iterations", self.iterations),
            damping=as_number("damping", self.damping, 0.01, 1),
            use_n_active=as_flag("use_n_active", self.use_n_active),
            learn_gains=as_flag("learn_gains", self.learn_gains),
        )

    def working_entries(self, sizes: Sizes) -> int:
        return device_changes_entries(sizes)

    def _solve(self, problem: Problem) -> Detection:
        problem = problem if self.use_n_active else replace(problem, n_active=None, activity_rate=None)
        rotated, basis = rotate_with_basis(Model.of(problem))
        model, rate = with_unit_pilots(rotated), known_rate(problem)
        scheme = MatrixAmp(model, rate=rate or ACTIVITY_GUESS, damping=self.damping)
        beliefs = pass_messages(
            model, scheme, rate=rate or ACTIVITY_GUESS, learn_rate=rate is None, iterations=self.iterations
        )
        start = MmPgd().detect(problem).scores > 0.5 if beliefs.diverged else beliefs.log_odds > 0
        found = search(model, start, rate=rate, learn_gains=self.learn_gains)
        notes = {
            "fallback": beliefs.diverged,
            "learnt-gains": found.learnt_gains,
            "iteration-limit": not found.converged,
        }
        channels = found.channels / pilot_norms(problem.pool.pilots)[:, None]
        return Detection(
            found.log_odds,
            iterations=beliefs.iterations + found.rounds,
            converged=found.converged,
            status=", ".join(note for note, applies in notes.items() if applies),
            threshold=0.0,
            channels=channels if basis is None else channels @ basis.T,
        )
