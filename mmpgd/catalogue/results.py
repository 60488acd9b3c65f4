"""The public ``Results``, which reads the experiments that are more than one sweep too."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import pandas as pd

from mmpgd import catalogue
from mmpgd.results import reader
from mmpgd.results.records import Records
from mmpgd.results.smallest import answers, notes_on_answers
from mmpgd.system.locks import locked
from mmpgd.validation import InputError, match_name

Method = TypeVar("Method", bound=Callable[..., Any])


def _of_any_experiment(method: Method) -> Method:
    """Give a call to the tables of the experiment that it names, if that has its own."""

    @functools.wraps(method)
    def read(self: reader.Results, name: str, *arguments: Any, **options: Any) -> Any:
        other = catalogue.stored_as(self, name)
        if other is None or (tables := other.tables(self, options.get("variant"))) is None:
            return method(self, name, *arguments, **options)
        options.pop("variant", None)
        return getattr(tables, method.__name__)(*arguments, **options)

    return cast(Method, read)


class Results(reader.Results):
    __doc__ = reader.Results.__doc__

    def sweeps(self) -> list[str]:
        """List the sweeps that have been run here."""
        recorded = Records(self.folder).names()
        whole = (one.stored_name(self) for one in catalogue.OTHERS if any(map(one.owns, recorded)))
        return sorted([*catalogue.own_sweeps(self), *filter(None, whole)])

    def smallest(self, name: str, *, variant: str | None = None) -> pd.DataFrame:
        """Return the answers of a sweep with ``smallest``: a row per point and detector.

        ``smallest`` is the least value of ``field`` at which ``metric`` is at most ``target``, and ``smallest_low`` and
        ``smallest_high`` are its 95% interval. It is empty where the range does not reach the target, and an end that
        the range does not show is infinite. ``trials`` and ``failures`` count those of all its probes, which
        ``summary`` lists. ``note`` says what is amiss, and so does a warning.
        """
        if not (records := [record for record in self._records(name) if record.smallest]):
            raise InputError(f"{name} has searched for no smallest value: give the sweep smallest=, or use --smallest")
        if variant is not None:
            variant = match_name(f"search of {name}", variant, [record.variant for record in records])
        tables = []
        for record in (record for record in records if variant in (None, record.variant)):
            tables.append(answers(record, self.folder))
            self._say(notes_on_answers(record, tables[-1]))
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)

    def drop(self, name: str, *detectors: str) -> None:
        """Take detectors off a sweep's tables and figures. Their rows stay, and a run with them shows them again.

        Args:
            name: the sweep, or ``"standard"``.
            *detectors: their labels, as the summary has them.
        """
        stored, other = Records(self.folder), catalogue.stored_as(self, name)
        names = list(filter(other.owns, stored.names())) if other else [self._records(name)[0].name]
        known: dict[str, set[str]] = {}
        for one in (one for own in names for record in stored.load(own) for one in record.detectors):
            for label in (one.label, *(curve.label for curve in one.curves)):
                known.setdefault(label, set()).add(one.label)
        labels = {label for given in detectors for label in known[match_name(f"detector of {name}", given, known)]}
        with locked(self.folder):
            for own in names:
                Records(self.folder).drop(own, labels)

    variants = _of_any_experiment(reader.Results.variants)
    trials = _of_any_experiment(reader.Results.trials)
    summary = _of_any_experiment(reader.Results.summary)
    paired = _of_any_experiment(reader.Results.paired)
    roc = _of_any_experiment(reader.Results.roc)
