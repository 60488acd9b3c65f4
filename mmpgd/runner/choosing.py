"""Which stored rows a run uses.

An id cannot see a retrained network, a rewritten file or code that is loaded by name. So a stored trial of every point
is computed again. If one differs, the run starts a new edition, and leaves the old rows alone.
"""

from collections.abc import Sequence
from dataclasses import replace

from mmpgd.runner.judging import Finding, Verdict
from mmpgd.runner.progress import say
from mmpgd.runner.recomputing import Recomputer
from mmpgd.runner.subjects import Candidate, Held, Places, Subject
from mmpgd.sweep.editions import code_part
from mmpgd.sweep.point import Point

MOST_EDITIONS = 4
"""Of one code, at most so many are checked. Rows of older ones are not used."""


class Chooser:
    """Chooses the editions of a run's detectors, scenarios, fits and metrics.

    Args:
        now: the time under which the run is recorded.
        check: whether to compute stored rows again.
    """

    def __init__(self, recomputer: Recomputer, now: float, *, check: bool) -> None:
        self._recomputer, self._now, self._check = recomputer, now, check
        self.unrepeatable: set[str] = set()
        """The labels of the code that was found not to repeat itself."""

    def choose(self, subject: Subject, points: Sequence[Point], *, recompute: bool) -> None:
        """Give each new point its fullest edition that passes the check. New rows never join rows that have not."""
        points = list({key: p for p in points if (key := code_part(p.id)) not in subject.decided}.values())
        history, checked = subject.history, self._check and subject.can_change(points)
        if not (points and (subject.can_drift or checked or recompute or any(history.editions()))):
            return
        held = {point.id: subject.held(point) for point in points}
        present = sorted({edition for counts in held.values() for edition in counts})
        current = [] if subject.current is None else [subject.current]
        dismissed = set(subject.editions.dismissed)
        if recompute and subject.can_drift:  # other code has not changed, so its other rows stay in use
            dismissed |= {*history.editions(), *present} - {*current}
        order = dict.fromkeys([*current, *history.editions(), *present, *subject.first_editions])
        usable = [one for one in order if one not in dismissed and (one or subject.first_editions)]
        refused: list[Candidate] = []
        places: Places
        if recompute:
            places, usual = [], current[0] if current else subject.fresh([])
        elif not checked or (found := self._passed(subject, usable, points, held)) is None:
            places, usual = subject.unchecked(usable, points, held)
        else:
            passed, refused = found
            places = sorted(
                (place for one in reversed(passed) for place in one.places if place[0].id in held),
                key=lambda place: held[place[0].id][place[1]],
            )
            trusted = [one.edition for one in passed] or [one for one in current if one not in present]
            usual = trusted[0] if trusted else subject.fresh(one for one in usable if one not in present)
        if not subject.can_return:
            dismissed |= {edition for one in refused for _, edition in one.places}
        used = {code_part(point.id): usual for point in points} | {code_part(p.id): one for p, one in places}
        subject.editions = replace(
            subject.editions,
            used={key: one for key, one in {**subject.editions.used, **used}.items() if one},
            dismissed=tuple(sorted(dismissed)),
            renewed=self._now if refused or (recompute and not subject.first_editions) else subject.editions.renewed,
        )
        subject.decided |= used.keys()
        subject.current = usual

    def _passed(
        self, subject: Subject, order: list[str], points: Sequence[Point], held: Held
    ) -> tuple[list[Candidate], list[Candidate]] | None:
        """Return the candidates that pass, and those that show a change. None if the rows cannot be checked."""
        latest = subject.history.editions(slice(min(subject.history.own, 1)))
        passed, refused, tried = list[Candidate](), list[tuple[Candidate, Verdict]](), 0
        best: dict[str, int] = {}
        for candidate in subject.candidates(order, points, held):
            places = candidate.places
            if passed and all(best.get(point.id, 0) >= held[point.id][edition] for point, edition in places):
                continue
            if not places and candidate.edition in latest and subject.current is None:
                places = subject.elsewhere(candidate.edition, points[0])
            if not places or tried == MOST_EDITIONS:
                continue
            verdict, tried = self._verdict(subject, places), tried + 1
            if verdict.finding is Finding.SAME:
                passed.append(candidate)
                best |= {p.id: max(best.get(p.id, 0), held[p.id][edition]) for p, edition in candidate.places}
            elif verdict.finding in (Finding.DIFFERENT, Finding.FAILED):
                is_known = any(subject.history.at(p)[:1] not in ([], [edition]) for p, edition in candidate.places)
                is_news = not is_known and (candidate.edition in latest or not passed)
                if is_news and (candidate.places or verdict.finding is Finding.DIFFERENT):
                    refused.append((candidate, verdict))
            elif tried == 1:
                self._tell(subject.label, verdict)
                return None
        if refused and passed:
            say(f"{subject.label} has changed, and now gives the rows that an earlier run stored. Those are used.")
        elif refused:
            self._tell(subject.label, refused[0][1])
        return passed, [candidate for candidate, _ in refused]

    def _verdict(self, subject: Subject, places: Places) -> Verdict:
        if any(type(point.scenario).__name__ in self.unrepeatable - {subject.label} for point, _ in places):
            return Verdict(Finding.UNKNOWN)
        found = self._recomputer.verdict(subject.comparison.judge, subject.samples(places))
        if found.finding is Finding.SAME and (point := subject.contradiction(places)):
            return Verdict(Finding.DIFFERENT, f"point {point.id}, which has two different rows of one trial")
        return found

    def _tell(self, label: str, verdict: Verdict) -> None:
        again = "Its trials are computed again. The earlier rows stay in the files, but are no longer shown."
        if verdict.finding is Finding.DIFFERENT:
            say(
                f"{label} has changed: its results differ from its stored rows, on {verdict.detail}. A file that it "
                f"reads, a library or mmpgd may be new. {again}"
            )
        elif verdict.finding is Finding.FAILED:
            say(f"{label} has changed: it now fails on trials that are stored ({verdict.detail}). {again}")
        elif verdict.finding is Finding.UNREPEATABLE and label not in self.unrepeatable:
            self.unrepeatable.add(label)
            say(
                f"{label} does not repeat itself, so its stored rows cannot be checked. They are kept. "
                "After a change, --recompute (recompute= in Python) computes them again."
            )
        elif verdict.finding is Finding.UNKNOWN and verdict.detail:
            say(f"{label} has stored rows that cannot be checked ({verdict.detail}). They are kept.")
