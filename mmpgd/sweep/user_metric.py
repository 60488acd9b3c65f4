"""A user's own metric: a function of a realization and a detection, which is computed in every scored slot."""

import inspect
import math
import numbers
import operator
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmpgd.metrics.users import summary_columns, trial_columns
from mmpgd.numerics.arrays import Indices
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.identity import identify
from mmpgd.problem import Detection
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.components.base import Instance
from mmpgd.sweep.components.python import PythonCode
from mmpgd.sweep.editions import Editions
from mmpgd.sweep.fields import column_of
from mmpgd.sweep.identity import Identity, stable_id
from mmpgd.sweep.scoring import storable
from mmpgd.validation import InputError

MetricFunction = Callable[[Realization, Detection], object]
LONGEST_NAME = 100


@dataclass(frozen=True, eq=False)
class UserMetric:
    """A metric's function and its identity."""

    component: PythonCode
    identity: Identity

    @classmethod
    def of(cls, name: str, function: MetricFunction) -> "UserMetric":
        """Identify a function as its code is now."""
        component = PythonCode.of(function)
        digest = component.code.digest
        return cls(component, Identity(name, name, digest, stable_id([name, digest]), component.code.files))

    @property
    def function(self) -> Any:
        """The user's function."""
        return self.component.value

    def as_stored(self, stored: Sequence[Identity]) -> "UserMetric":
        """Take the id under which an earlier release stored this very metric."""
        earlier = [one for one in stored if one.name == self.identity.name and one.counted]
        same = (one for one in earlier if identify(self.function, one.counted).digest == one.revision)
        return replace(self, identity=next(same, self.identity))

    def with_editions(self, editions: Editions) -> "UserMetric":
        """Return it with another choice of stored values."""
        return replace(self, identity=replace(self.identity, editions=editions))

    def measure(
        self, realization: Realization, detection: Detection, seeds: tuple[int, int, str]
    ) -> tuple[float, float]:
        """Return the count and the total of one slot. A plain number is a count with the total 1.

        The function runs as a fresh copy, on its own copies of both arguments, so it can change no other result.
        """
        instance = Instance(self.component, f"the metric {self.identity.name}")
        returned = instance.call(seeds, operator.call, realization, detection)
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        count, total = map(_as_number, returned if is_pair else (returned, 1))
        if total < 0 or (total == 0 and count != 0):
            raise InputError(f"in (count, total), the total must be positive, or both must be 0, not {returned!r:.80}")
        return count, total

    def failure(self, error: BaseException, where: str) -> InputError:
        """Return the error that stops a run, while the function's exception is being handled."""
        if isinstance(error, MachineFaultError):
            raise error
        return InputError(storable(f"the metric {self.identity.name} failed on {where}:\n{traceback.format_exc()}"))


def _as_number(value: Any) -> float:
    number = value.item() if getattr(value, "shape", None) is not None and math.prod(value.shape) == 1 else value
    if not isinstance(number, numbers.Real):
        raise InputError(f"a metric must return a real number, or a tuple (count, total), not {value!r:.80}")
    if not math.isfinite(number):
        raise InputError(f"a metric must be finite, not {number}. Where a trial has no value, return (0, 0).")
    return float(number)


class _RankedFairly(Detection):
    """A detection whose ``top`` breaks ties as the built-in metrics do, so that no tie favours the answer."""

    tie_order: Indices

    def top(self, count: int) -> Indices:
        """Return the indices of the best-scored devices, best first."""
        return self.tie_order[Detection(self.scores[self.tie_order]).top(count)]


def with_tie_order(detection: Detection, tie_order: Indices | None) -> Detection:
    """Return the detection that a metric gets. ``tie_order`` is that of ``scoring.score``."""
    if tie_order is None:
        return detection
    ranked = object.__new__(_RankedFairly)
    vars(ranked).update(vars(detection), tie_order=np.asarray(tie_order))
    return ranked


def check_metrics(metrics: object, columns: Collection[str]) -> None:
    """Refuse a wrong argument ``metrics``, given the columns of the sweep's fields and options."""
    if not isinstance(metrics, Mapping):
        raise InputError(f'metrics must be a dict of names and functions, such as {{"mine": f}}, not {metrics!r:.80}')
    taken = set(columns)
    for name, function in metrics.items():
        is_text = isinstance(name, str) and name.isprintable() and name == name.strip()
        if not is_text or not 0 < len(name) <= LONGEST_NAME:
            raise InputError(f"a metric's name must be one line of up to {LONGEST_NAME} characters, not {name!r:.120}")
        own = dict.fromkeys([*summary_columns(name), *trial_columns(name)])
        for column in own:
            if column in taken or column in ("point", "scenario") or column_of(column) != column:
                raise InputError(f"the metric {name} needs the column {column}, which results have already: rename it")
        taken |= set(own)
        _check_takes_two(name, function)


def _check_takes_two(name: str, function: Any) -> None:
    wanted = f"the metric {name} must be a function of (realization, detection)"
    if isinstance(function, type) or not callable(function):
        raise InputError(f"{wanted}, not {function!r:.80}")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled, with no signature
        return
    try:
        signature.bind(None, None)
    except TypeError as error:
        raise InputError(f"{wanted} ({error})") from error
