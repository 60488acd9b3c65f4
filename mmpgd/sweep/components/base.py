"""What every kind of code offers, and the one guarded call through which it runs."""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from mmpgd.numerics.arrays import Mask, Real
from mmpgd.plugins.answers import mistaken_for_scores
from mmpgd.plugins.faults import raise_if_machine_fault
from mmpgd.plugins.identity import Code
from mmpgd.plugins.isolation import private_copy, seeded
from mmpgd.plugins.library_state import Settings
from mmpgd.plugins.shipping import refuse_if_missing_here
from mmpgd.problem import Detection, Problem, Sizes
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.checksums import checksum_of
from mmpgd.sweep.fields import settable
from mmpgd.sweep.identity import Identity

T = TypeVar("T")
Seeds = tuple[int, int, str]
"""A seed, a trial, and what sets one call apart from the trial's others."""


@dataclass(frozen=True)
class Answer:
    """What one call of a detector gives.

    Args:
        warm: whether the call was free of imports and compilation.
        notices: what the user should be told of the detector.
        new_sizes: whether the detector had met no problem of these sizes, for which any library may compile.
    """

    detection: Detection
    seconds: float
    cpu_seconds: float
    warm: bool = True
    notices: tuple[str, ...] = ()
    new_sizes: bool = False


@dataclass(frozen=True, eq=False)
class Component(abc.ABC):
    """A detector, a scenario or a metric.

    Args:
        code: a user's value with all that it reaches, as it was when the component was made.
    """

    value: Any
    code: Code | None

    can_drift: ClassVar[bool] = True
    """Whether its results can change while its id stays, in a later run or in another process. Such code has editions,
    and its stored rows and the workers' first rows are checked."""
    can_hang: ClassVar[bool] = True
    """Whether a run's time limit applies to it."""
    states_needs: ClassVar[bool] = False
    """Whether a detector's ``refusal`` is known without trying it."""
    picks_at_random: ClassVar[bool] = False
    """Whether a scenario is sure to draw each trial anew, with active devices whose indices say nothing."""
    has_own_process: ClassVar[bool] = False
    """Whether it always runs in another process, where a time limit can stop it."""
    id_is_complete: ClassVar[bool] = True
    """Whether two values of one id are sure to give the same results in one run."""

    def class_code(self, counted: tuple[str, ...] = ()) -> Code | None:
        """Identify a user's scenario without the values of its fields."""
        return None

    def as_edited(self, scenarios: Sequence[Any]) -> Sequence[Any]:
        """Return the scenarios of a sweep, of which this is the first, as their code is now."""
        return scenarios

    def field_values(self) -> Mapping[str, Any]:
        """Return a scenario's fields."""
        return {name: getattr(self.value, name) for name in settable(self.value)}

    def sizes(self) -> Sizes | None:
        """Return the sizes of a scenario's problems, if they are known without a draw."""
        return None

    def has_lasting_cell(self) -> bool | None:
        """Say whether all trials of a scenario have one cell, if that is known without a draw."""
        return None

    def with_checksum(self, drawn: Realization) -> Realization:
        """Give a scenario's draw its checksum."""
        return replace(drawn, checksum=checksum_of(drawn))

    def mistake_in(self, scores: Real, active: Mask | None) -> str | None:
        """Say what a detector seems to have returned in place of scores."""
        return mistaken_for_scores(scores, active)

    @abc.abstractmethod
    def detector_identity(self) -> Identity:
        """Name a detector, and give it the id of its rows."""

    def stored_identity(self, own: Identity, stored: Sequence[Identity]) -> Identity:
        """Return the identity under which an earlier release stored this very detector, or else its own."""
        return own

    def other_names(self) -> list[str]:
        """List what a detector may be called in the name of an option, beside the name in its label."""
        return []

    def home(self) -> str | None:
        """Return what tells a detector from another of its name, if anything does."""
        return None

    def can_be_numbered(self) -> bool:
        """Say whether a detector gets a number where another has its label, since its author cannot name it."""
        return False

    @abc.abstractmethod
    def option_names(self) -> list[str]:
        """List a detector's options."""

    @abc.abstractmethod
    def with_options(self, options: Mapping[str, object], /) -> Any:
        """Return the detector that the user would have made with these options. This one stays as it is."""

    def is_in_label(self, option: str) -> bool:
        """Say whether a detector's label follows an option."""
        return True

    def working_entries(self, sizes: Sizes) -> int:
        """Estimate how many complex numbers a detector holds at its peak, if that is known."""
        return 0

    def refusal(self, realization: Realization) -> str | None:
        """Say why a detector cannot run on a draw, if that is known without trying it."""
        return None

    def check_this_machine(self) -> None:
        """Raise ``MachineFaultError`` if this machine lacks a program that the code needs."""
        return None

    def given(self, realization: Realization) -> Problem | Realization:
        """Return what a detector may see of a draw."""
        return realization.problem

    def compiles_for(self, given: Any) -> tuple[object, ...] | None:
        """Return the sizes for which a detector's first call is slow. None if its answers say so themselves."""
        return None

    @abc.abstractmethod
    def answer(self, instance: "Instance", given: Any, seeds: Seeds, time_limit: float | None) -> Answer:
        """Call a detector once, and time it."""


def users_values(components: Iterable[Component]) -> list[Any]:
    """Return, each once, the values whose code and variables must be watched, and sent to the workers."""
    return list({id(one.value): one.value for one in components if one.code is not None}.values())


class Instance:
    """A private copy of a component, for one call or for the slots of one trial.

    Args:
        name: what messages call the code.
        key: what the id of its rows is.
    """

    def __init__(self, component: Component, name: str, key: str = "") -> None:
        self._component, self._name, self.key = component, name, key
        self._settings, self._copies = Settings(), list[Any]()
        self.receiver: Any = None
        """What a detector's ``start()`` has returned."""

    def copied_now(self) -> "Instance":
        """Copy the value before the first call seeds it. A generator among its attributes then keeps its own seed."""
        if self._component.code is not None:
            self._copies.append(private_copy(self._component.value))
        return self

    def call(self, seeds: Seeds, function: Callable[..., T], *arguments: object) -> T:
        """Return ``function(the copy, *copies of the arguments)``. This is the only way in which users' code is run.

        The random generators are seeded, and all global state is put back afterwards. Only later calls of this
        instance find a library's settings as this one has left them. Built-in code needs none of that.

        Raises:
            MachineFaultError: if the machine has caused an error. Any other error is the code's own, and is raised as
                it is.
        """
        value, code = self._component.value, self._component.code
        try:
            if code is None:
                return function(value, *arguments)
            with seeded(*seeds, code.generators, self._settings):
                self._copies = self._copies or [private_copy(value)]
                return function(self._copies[0], *map(private_copy, arguments))
        except (Exception, SystemExit) as error:
            refuse_if_missing_here(error)
            raise_if_machine_fault(error, self._name)
            raise
