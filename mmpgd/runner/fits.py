"""The trained detectors of a run. Each fit has an edition of its own, so the rows of two fits never mix."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.results.stored_trials import StoredTrials
from mmpgd.runner import fit_cache
from mmpgd.runner.fit_cache import FitCache
from mmpgd.runner.history import History
from mmpgd.runner.judging import OUTCOMES, Finding, Sample
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Recomputer
from mmpgd.runner.subjects import Candidate, DetectorRows, Held, Places, per_point, stored_samples
from mmpgd.sweep.editions import code_part, in_edition, new_edition
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.training import Fit, fit_at, has_lasting_cell
from mmpgd.sweep.trial import Outcome, Trial
from mmpgd.system.atomic import StorageError
from mmpgd.validation import InputError


class Fits(DetectorRows):
    """One detector's fits. A point has no edition until it is trained: rows of the first are of the untrained detector.

    Args:
        recomputer: computes the first answer of each fit, by which a later change shows.
    """

    can_return = False

    def __init__(self, entry: Entry, history: History, stored: StoredTrials, recomputer: Recomputer) -> None:
        super().__init__(entry, history, stored)
        self._cache, self._recomputer = FitCache(entry), recomputer
        self._fits: dict[tuple[str, str], Fit | None] = {}
        """By point and edition, what the cache has given, or this run has trained."""
        self._points: dict[str, Point] = {}
        self._seconds = {
            (key, one.editions.at(key)): t for _, one in history.runs for key, t in one.editions.fit_seconds.items()
        }
        self._said: set[str] = set()

    def held(self, point: Point) -> dict[str, int]:
        """A fit that has no rows yet counts too. The one that was used last comes first."""
        counts = super().held(point)
        return {edition: counts.get(edition, 0) for edition in [*self.history.at(point), *counts] if edition}

    def candidates(self, order: Sequence[str], points: Sequence[Point], held: Held) -> list[Candidate]:
        return [Candidate(*self.unchecked(order, points, held))]

    def unchecked(self, order: Sequence[str], points: Sequence[Point], held: Held) -> tuple[Places, str]:
        usable = set(order)
        return [(point, one) for point in points for one in [e for e in held[point.id] if e in usable][:1]], ""

    def elsewhere(self, edition: str, model: Point) -> Places:
        return []

    def fresh(self, order: Iterable[str]) -> str:
        return ""

    def samples(self, places: Places) -> list[Sample]:
        found = list[Sample]()
        for point, edition in places:
            if fit := self._fit(point, edition):
                entry = self._in_edition(self._entry.running(fit.detector), edition)
                own = stored_samples(self._stored, point, [entry], [entry.identity.id], per_point(places))
                found += own or _first_answer(point, entry, fit)
        return found

    def take(self, points: Sequence[Point]) -> None:
        """Take note of points whose editions have been chosen."""
        first = not self._points
        self._points |= {point.id: point for point in points}
        judged = (point for point in points if point is points[0] or point.component.has_lasting_cell() is not None)
        if first and not all(map(has_lasting_cell, judged)):
            say(
                f"{self.label} is trained, but this sweep has no deployment: every trial draws a new cell, so what it "
                "learns of the pilots or the devices is of no use. Set the scenario's field deployment, such as to 0."
            )

    def applied(self, entry: Entry) -> Entry:
        fits = {key: fit for key, point in self._points.items() if (fit := self.at_hand(point))}
        seconds = {key: self._seconds.get((key, edition)) for key, edition in self.editions.used.items()}
        seconds |= {code_part(key): fit.seconds for key, fit in fits.items()}
        editions = replace(self.editions, fit_seconds={key: t for key, t in seconds.items() if t is not None})
        return replace(entry, trained={key: fit.detector for key, fit in fits.items()}).with_editions(editions)

    def at_hand(self, point: Point) -> Fit | None:
        """Return the fit that a point uses, unless it has none, or that is gone."""
        return self._fit(point, edition) if (edition := self.editions.at(point.id)) else None

    def train(self, point: Point, count: str) -> None:
        """Train at a point, and keep the result in the cache. ``count`` says which of how many points it is."""
        if self._is_lost(point):
            self._say_once(
                f"A trained {self.label} is gone from {fit_cache.folder()}, so it is trained again. Its trials at that "
                "point are computed again, since the rows of two fits are never mixed."
            )
        say(f"Training {self.label} at point {count}.")
        fit, edition = fit_at(self._entry, point), new_edition()
        self._fits[point.id, edition] = fit
        self.editions = replace(self.editions, used={**self.editions.used, code_part(point.id): edition})
        for notice in fit.notices:
            self._say_once(notice)
        if fit.seconds is None:
            return
        self.note_answer(point)
        try:
            self._cache.save(
                point.id, in_edition(self._entry.identity.id, edition), self._fits[point.id, edition] or fit
            )
        except Exception as error:
            if not isinstance(error, StorageError):
                raise_if_machine_fault(error, f"saving the trained {self.label}")
            self._say_once(f"The trained {self.label} cannot be kept, so a later run trains it again: {error}")

    def note_answer(self, point: Point) -> None:
        """Keep a fit's scores on trial 0, unless they are known, before another training can change them."""
        fit, edition = self.at_hand(point), self.editions.at(point.id)
        if fit and fit.first_scores is None and fit.seconds is not None:
            entry = self._in_edition(self._entry.running(fit.detector), edition)
            scores = self._recomputer.trial(Sample(point, 0, (entry,), Trial([]))).outcomes[0].scores
            self._fits[point.id, edition] = replace(fit, first_scores=scores)

    def check_answers(self, points: Sequence[Point]) -> None:
        """Refuse to go on if a fit no longer gives its first answer."""
        samples = []
        for point in points:
            if fit := self.at_hand(point):
                entry = self._in_edition(self._entry.running(fit.detector), self.editions.at(point.id))
                samples += _first_answer(point, entry, fit)
        verdict = self._recomputer.verdict(OUTCOMES.judge, samples)
        if verdict.finding in (Finding.DIFFERENT, Finding.FAILED):
            raise InputError(
                f"A trained {self.label} gives other scores after another training than before it ({verdict.detail}). "
                "Its fit seems to write a file or a global variable that all points share, such as a checkpoint. Load "
                "that into an attribute at the end of fit, and let detect use only its attributes. If you have "
                "changed a file that it reads, give --recompute."
            )

    def tell_of_lost(self) -> None:
        """Say so if rows are shown whose fit is gone."""
        if any(map(self._is_lost, self._points.values())):
            self._say_once(
                f"A trained {self.label} is gone from {fit_cache.folder()}, so its stored rows cannot "
                "be checked. They are kept, and it is trained again when more trials are asked for."
            )

    def _is_lost(self, point: Point) -> bool:
        return self.at_hand(point) is None and bool(self.held(point).get(self.editions.at(point.id)))

    def _fit(self, point: Point, edition: str) -> Fit | None:
        if (point.id, edition) not in self._fits:
            self._fits[point.id, edition] = self._cache.load(point.id, in_edition(self._entry.identity.id, edition))
        return self._fits[point.id, edition]

    def _say_once(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            say(notice)


def _first_answer(point: Point, entry: Entry, fit: Fit) -> list[Sample]:
    return [] if fit.first_scores is None else [Sample(point, 0, (entry,), Trial([Outcome(scores=fit.first_scores)]))]
