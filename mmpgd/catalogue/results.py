"""The public ``Results``, which reads the experiments that are more than one sweep too."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from mmpgd import catalogue
from mmpgd.results import reader
from mmpgd.results.records import Records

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

    variants = _of_any_experiment(reader.Results.variants)
    trials = _of_any_experiment(reader.Results.trials)
    summary = _of_any_experiment(reader.Results.summary)
    paired = _of_any_experiment(reader.Results.paired)
    roc = _of_any_experiment(reader.Results.roc)
