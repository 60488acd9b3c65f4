"""What a metric is, and what it is estimated from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from mmpgd.metrics.intervals import EMPTY, Estimate, WithTerms, difference_of, rate, rate_difference
from mmpgd.metrics.ranking import Ranking
from mmpgd.numerics.arrays import Mask, Real


@dataclass(frozen=True, eq=False, kw_only=True)
class Trials:
    """One detector's trials at one point. Each array has an entry per trial, and NaN where the row has no value.

    A trial's counts are sums over its scored slots.

    Args:
        failed: where the detector failed. Such a trial is never dropped: it counts as declaring nobody.
        active: K.
        inactive: N − K.
        misses: among the K best-scored devices.
        slots: how many were scored.
        exact_slots: those without a miss.
        ranking: the scores of all trials, unless one failed.
        stops_on_width: whether the trials end once the interval of P_MD is narrow.
    """

    failed: Mask
    active: Real
    inactive: Real
    misses: Real
    slots: Real
    exact_slots: Real
    signature_misses: Real
    threshold_signature_misses: Real
    threshold_misses: Real
    threshold_false_alarms: Real
    error_energy: Real
    channel_energy: Real
    message_p_md: Real
    message_p_fa: Real
    threshold_message_p_md: Real
    threshold_message_p_fa: Real
    ranking: Ranking | None
    stops_on_width: bool = False

    def rate(self, errors: ArrayLike, decisions: ArrayLike) -> Estimate:
        """Estimate Σ errors / Σ decisions over these trials."""
        return rate(errors, decisions, stops_on_width=self.stops_on_width)


@dataclass(frozen=True, kw_only=True)
class Metric:
    """The summary columns ``name``, ``name_low``, ``name_high`` and ``name_se``, and how they are shown.

    Args:
        heading: in a terminal.
        title: in figures and LaTeX, with math between dollars.
        needs: what is lacking where it is empty.
        difference: estimates its value for one detector minus that for another, on the same trials.
        decimals: in a table, for a metric that is not a rate of errors.
        beside: the metrics that a table shows with it.
    """

    name: str
    heading: str
    title: str
    estimate: Callable[[Trials], Estimate]
    needs: str
    difference: Callable[[Trials, Trials], Estimate] = lambda first, second: EMPTY
    decimals: int | None = None
    beside: tuple[str, ...] = ()

    @classmethod
    def of_counts(cls, counts: Callable[[Trials], tuple[Real, Real]], **shown: Any) -> "Metric":
        """Return a rate, from a function that gives each trial's errors and decisions."""
        return cls(
            estimate=lambda trials: trials.rate(*counts(trials)),
            difference=lambda first, second: rate_difference(counts(first), counts(second)),
            **shown,
        )

    @classmethod
    def of_terms(cls, estimate: Callable[[Trials], WithTerms], **shown: Any) -> "Metric":
        """Return any other metric."""
        return cls(
            estimate=lambda trials: estimate(trials).estimate,
            difference=lambda first, second: difference_of(estimate(first), estimate(second)),
            **shown,
        )

    @classmethod
    def of_ranking(cls, estimate: Callable[..., WithTerms], **shown: Any) -> "Metric":
        """Return a metric of the pooled scores, from a function of ``(ranking, *, stops_on_width)``."""

        def of_trials(trials: Trials) -> WithTerms:
            if trials.ranking is None or not trials.ranking.has_both_sides:
                return WithTerms.empty(len(trials.failed))
            return estimate(trials.ranking, stops_on_width=trials.stops_on_width)

        return cls.of_terms(of_trials, **shown)

    @property
    def logarithmic(self) -> bool:
        """Whether it is a rate of errors: drawn on a logarithmic axis, and by its upper bound where none was seen."""
        return self.decimals is None

    @property
    def columns(self) -> tuple[str, str, str, str]:
        """The columns of an ``Estimate``'s value, interval and standard error."""
        return self.name, f"{self.name}_low", f"{self.name}_high", f"{self.name}_se"
