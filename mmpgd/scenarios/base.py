"""What a scenario is, and the fields and checks that the built-in ones share."""

import abc
import math
from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from mmpgd.numerics.arrays import Real
from mmpgd.problem import CheckedFields, Pool, Sizes
from mmpgd.scenarios.access import Access
from mmpgd.scenarios.activity import Activity
from mmpgd.scenarios.cell import Cell
from mmpgd.scenarios.pilots import GivenPilots, PilotsLike, as_pilots
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.signatures import Signatures
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.scenarios.subclass_slots import built_in_draw, generator_of_cell, slots_by_draw
from mmpgd.scenarios.subclassing import own_names, released_base
from mmpgd.validation import InputError, as_count, as_number, find_name, match_name, set_fields

AnyScenario = TypeVar("AnyScenario")

NONE = "none"
"""How results store a shared field that is None."""


class Drawable(Protocol):
    """Any dataclass with this method is a scenario. Its fields are what a sweep can vary."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def draw(self, *, seed: int, trial: int) -> Realization:
        """Draw one trial. The result depends on nothing but the fields and the arguments."""


class Notation(NamedTuple):
    """How a field is written in figures: in words, as a symbol in TeX's math mode, and its unit."""

    words: str
    symbol: str
    unit: str = ""


SHARED_NOTATION = {
    "n_devices": Notation("Number of devices", "N"),
    "n_active": Notation("Active devices", "K"),
    "n_antennas": Notation("Number of antennas", "M"),
    "pilot_length": Notation("Pilot length", "L"),
    "snr_db": Notation("", r"\mathrm{SNR}", "dB"),
    "cell_radius_m": Notation("Cell radius", "R", "m"),
    "power_spread_db": Notation("Power spread", r"\Delta", "dB"),
    "max_delay": Notation("Largest delay", "D", "symbols"),
    "max_frequency_offset": Notation("Largest frequency offset", r"f_\mathrm{max}", "cycles"),
    "data_bits": Notation("Data bits", "B"),
    "impulse_rate": Notation("Impulse rate", r"p_\mathrm{imp}"),
    "impulse_db": Notation("Impulse power", r"\Delta_\mathrm{imp}", "dB"),
    "n_slots": Notation("Scored slots", "T"),
    "warmup_slots": Notation("Warm-up slots", "T_0"),
    "move_rate": Notation("Moves per device and slot", r"p_\mathrm{move}"),
    "load_swing": Notation("Load swing", r"\Delta_K"),
    "persistence": Notation("Persistence", r"p_\mathrm{stay}"),
    "n_subcarriers": Notation("Subcarriers", "P"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BuiltInScenario(CheckedFields, abc.ABC):
    """The fields that every built-in scenario has. At their defaults, a trial is one slot with all devices in step.

    A point's id omits the fields that are at their defaults, so a default must never change.

    Args:
        pilots: ``"qpsk"``, ``"phase"`` (uniform phases), ``"gaussian"`` (then scaled to one norm) or ``"iid-gaussian"``
            (not scaled). Your own, such as Zadoff–Chu sequences, are an array (L, N) or a NumPy or MATLAB file. Their
            shape sets L and N, and each column is scaled to the norm of the scenario's own pilots.
        activity: with ``"fixed"``, exactly K devices are active. With ``"bernoulli"``, each is active with the
            probability K / N, and the detectors are told only that rate.
        max_delay: D. Each device is late by 0 to D whole symbols, and Y has L + D rows.
        max_frequency_offset: each device's phase rotates by up to this many cycles over L symbols, in either direction.
        data_bits: each device has 2^bits pilots, and sends one of them.
        impulse_rate: the probability that an impulse hits the noise. The detectors are not told.
        impulse_db: how much stronger the noise is where it is hit.
        impulses: an impulse hits one ``"sample"`` of Y, or one ``"symbol"`` on all antennas.
        deployment: a whole number from which alone the geometry, the gains, the pilots and the stored statistics come.
            They are then the same for every seed and trial. None draws them anew in each trial.
        n_slots: a trial has this many scored slots in one cell, each with new activity, fading and noise.
        warmup_slots: slots before those. A detector that keeps state sees them, and they are not scored.
        statistics: ``"stored"``, or ``"none"`` for a pool that has only the pilots and their signatures.
        move_rate: the probability that a device moves to a new random place, in each slot after the first.
        load_swing: the expected K is ``n_active`` · (1 + ``load_swing`` · sin(2π slot / 100)), and the detectors are
            told neither K nor a rate.
        persistence: the probability that an active device is active in the next slot too. Each device then follows a
            Markov chain of its own, with the activity rate K / N. So K varies, and the detectors are told only that
            rate, whatever ``activity`` says. With None, the slots are independent.
    """

    notation: ClassVar[Mapping[str, Notation]] = {}
    """The notation of the fields that ``SHARED_NOTATION`` lacks. A field without any is shown by its name."""

    remark: ClassVar[str] = ""
    """What a caption must say for the fields to be understood."""

    checksum_order: ClassVar[tuple[Stream, ...]] = ()
    """The streams that enter a trial's checksum first. Stored checksums depend on it."""

    unit_power_symbols: ClassVar[bool] = False
    """Whether a pilot's energy is L, and not 1."""

    max_delay: int = 0
    max_frequency_offset: float = 0.0
    data_bits: int = 0
    impulse_rate: float = 0.0
    impulse_db: float = 20.0
    impulses: str = "sample"
    deployment: int | None = None
    n_slots: int = 1
    warmup_slots: int = 0
    statistics: str = "stored"
    move_rate: float = 0.0
    load_swing: float = 0.0
    persistence: float | None = None

    if TYPE_CHECKING:  # Each scenario declares these with its own defaults.
        n_devices: int = 0
        n_active: int = 0
        pilot_length: int = 0
        snr_db: float = 0.0
        pilots: PilotsLike = ""
        activity: str = ""

    def __new__(cls, *_: object, **given: object) -> Self:
        """Note which sizes were left out beside ``pilots``, since an array of pilots then decides them."""
        own_names(cls)  # settles the fields of a subclass before its constructor is called
        scenario = super().__new__(cls, **given)
        if "pilots" in given:
            set_fields(scenario, _left_out={"pilot_length", "n_devices"} - {*given})
        return scenario

    def __post_init__(self) -> None:
        inherited = as_inherited(self)
        inherited._check_built_in_fields()
        if inherited is not self:
            vars(self).pop("_left_out", None)
            own = own_names(type(self))
            set_fields(self, **{name: value for name, value in vars(inherited).items() if name not in own})

    def _check_built_in_fields(self) -> None:
        """Check the fields of the built-in class, and store each in its usual form."""
        self._take_pilots()
        self._check_shared_fields()

    def _take_pilots(self) -> None:
        """Check ``pilots``, and take or check L and N if they are given. A scenario calls this before its checks."""
        left_out, pilots = vars(self).pop("_left_out", ()), as_pilots(self.pilots)
        set_fields(self, pilots=pilots)
        if isinstance(pilots, GivenPilots):
            (rows, N), P = pilots.values.shape, self._subcarrier_count()
            if P > 1:
                Pool(pilots=pilots.values, subcarriers=P)  # refuses rows that the subcarriers cannot share
            for name, size in ("pilot_length", rows // P), ("n_devices", N):
                if name in left_out or getattr(self, name) is None:
                    set_fields(self, **{name: size})
                elif as_count(name, getattr(self, name)) != size:
                    axes = "(L, N)" if P == 1 else "(n_subcarriers · L, N)"
                    raise InputError(f"pilots has shape {axes} = {rows, N}, but {name} is {getattr(self, name)}")

    def _check_shared_fields(self, least_active: int = 1) -> None:
        """Check the fields that all scenarios have. A scenario calls this after its own checks."""
        set_fields(
            self,
            n_devices=as_count("n_devices", self.n_devices),
            n_active=as_count("n_active", self.n_active, least_active),
            pilot_length=as_count("pilot_length", self.pilot_length),
            snr_db=as_number("snr_db", self.snr_db, -100, 100),
            activity=match_name("value of activity", self.activity, ("fixed", "bernoulli")),
        )
        self._check_each_shared_field()
        self._activity_fields().check()
        if self.data_bits and isinstance(self.pilots, GivenPilots):
            raise InputError("data_bits needs several pilots for each device, but the given pilots have only one")
        self.signature_fields().check(self.n_devices, self._subcarrier_count())

    def _check_each_shared_field(self) -> None:
        """Check the fields that this class declares, each by itself."""
        set_fields(
            self,
            max_delay=as_count("max_delay", self.max_delay, 0),
            max_frequency_offset=as_number("max_frequency_offset", self.max_frequency_offset, 0),
            data_bits=as_count("data_bits", self.data_bits, 0),
            impulse_rate=as_number("impulse_rate", self.impulse_rate, 0, 1),
            impulse_db=as_number("impulse_db", self.impulse_db, 0, 100),
            impulses=match_name("value of impulses", self.impulses, ("sample", "symbol")),
            deployment=None if _is_none(self.deployment) else as_count("deployment", self.deployment, 0),
            n_slots=as_count("n_slots", self.n_slots),
            warmup_slots=as_count("warmup_slots", self.warmup_slots, 0),
            statistics=match_name("value of statistics", _text_of_none(self.statistics), ("stored", "none")),
            move_rate=as_number("move_rate", self.move_rate, 0, 1),
            load_swing=as_number("load_swing", self.load_swing, 0, 1),
            persistence=None if _is_none(self.persistence) else as_number("persistence", self.persistence, 0, 1),
        )

    @classmethod
    def ordered_fields(cls) -> list[Field[Any]]:
        """Return the scenario's own fields, and then those that all scenarios share."""
        return sorted(fields(cls), key=lambda item: item.name in SHARED_FIELDS)

    def __repr__(self) -> str:
        values = ((item, getattr(self, item.name)) for item in self.ordered_fields() if item.repr)
        shown = (f"{i.name}={value!r}" for i, value in values if i.name not in SHARED_FIELDS or value != i.default)
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def describe(self) -> dict[str, Any]:
        """Return the fields, as they are stored with results."""
        values = {item.name: getattr(self, item.name) for item in self.ordered_fields()}
        own = own_names(type(self))
        texts = {"pilots": str(self.pilots)} | {name: NONE for name in SHARED_FIELDS if values.get(name, 0) is None}
        return values | {name: text for name, text in texts.items() if name not in own}

    @property
    def is_snapshot(self) -> bool:
        """Whether a trial is one slot in a cell of its own."""
        return self.warmup_slots + self.n_slots == 1 and self.deployment is None

    def signature_fields(self) -> Signatures:
        """Return the fields that decide the devices' signatures."""
        return Signatures(
            pilot_length=self.pilot_length,
            max_delay=self.max_delay,
            max_frequency_offset=self.max_frequency_offset,
            data_bits=self.data_bits,
            n_taps=getattr(self, "n_taps", 1),
        )

    def _activity_fields(self) -> Activity:
        return Activity(
            n_devices=self.n_devices,
            n_active=self.n_active,
            kind=self.activity,
            load_swing=self.load_swing,
            persistence=self.persistence,
        )

    def _subcarrier_count(self) -> int:
        """Return P, which is 1 in a scenario without the field ``n_subcarriers``."""
        return as_count("n_subcarriers", getattr(self, "n_subcarriers", 1))

    def snrs(self) -> Real | None:
        """Return equally likely values of a device's g / σ², if the channels are i.i.d. Rayleigh, as theories need."""
        return None

    def fixed_noise_variance(self) -> float | None:
        """Return σ², or None if it is ``snr_db`` below the power of the received signal."""
        return None

    @abc.abstractmethod
    def sizes(self) -> Sizes:
        """Return the dimensions that decide a trial's memory."""

    def _sizes(self, **own: Any) -> Sizes:
        signatures = as_inherited(self).signature_fields()
        return Sizes(
            n_devices=self.n_devices,
            n_active=self.n_active,
            pilot_length=self.pilot_length + signatures.max_delay,
            signatures=signatures.count,
            sends_all=signatures.n_taps > 1,
            subcarriers=as_inherited(self)._subcarrier_count(),
            **own,
        )

    @abc.abstractmethod
    def draw_cell(self, draws: Draws) -> Cell:
        """Place the devices."""

    def _slots_from(self, seed: int, trial: int, start: int) -> Iterator[Realization]:
        return Access(self, seed, trial).slots(start)

    def draw(self, *, seed: int = 0, trial: int = 0) -> Realization:
        """Draw a trial's first scored slot. The result depends on nothing but the fields and the arguments."""
        return built_in_draw(self, as_inherited(self), seed, trial)

    def slots(self, *, seed: int = 0, trial: int = 0, start: int = 0) -> Iterator[Realization]:
        """Draw a trial's slots one at a time: the warm-up, and then the scored ones. ``start`` slots are skipped.

        If a subclass replaces ``draw``, that is called for each slot, each time with another number as ``trial``.

        Examples:
            >>> from mmpgd import Scenario
            >>> slots = list(Scenario(warmup_slots=2, n_slots=3).slots(seed=0, trial=7))
            >>> len(slots), slots[0].problem.pool is slots[4].problem.pool
            (5, True)
        """
        start, inherited = as_count("start", start, 0), as_inherited(self)
        if type(self).draw is BuiltInScenario.draw or type(self).slots is not BuiltInScenario.slots:
            return inherited._slots_from(seed, trial, start)
        if inherited.warmup_slots + inherited.n_slots > 1:
            return slots_by_draw(self, inherited, seed, trial, start)
        return iter([self.draw(seed=seed, trial=trial)][start:])

    def cell_generator(self, seed: int, trial: int, purpose: str = "") -> np.random.Generator:
        """Return a random generator for what a subclass's ``draw`` keeps over all slots, such as its own geometry.

        It gives the same numbers in each slot of a trial, and in each trial of a ``deployment``.

        Args:
            seed: as ``draw`` was given it.
            trial: as ``draw`` was given it.
            purpose: any text. Generators for different purposes are independent.
        """
        return generator_of_cell(as_inherited(self).deployment, seed, trial, purpose)


SHARED_FIELDS = {item.name: item.default for item in fields(BuiltInScenario)}
"""The fields that are declared once for all scenarios, with their defaults."""


def as_inherited(scenario: AnyScenario) -> AnyScenario:
    """Return a scenario as the built-in code must see it: without the names that a subclass has made its own."""
    if not isinstance(scenario, BuiltInScenario) or not (own := own_names(type(scenario))):
        return scenario
    plain: AnyScenario = object.__new__(base := released_base(type(scenario)))
    values = {item.name: item.default if item.name in own else getattr(scenario, item.name) for item in fields(base)}
    set_fields(plain, **values, **{name: value for name, value in vars(scenario).items() if name == "_left_out"})
    return plain


def _text_of_none(value: object) -> object:
    return NONE if value is None else value


def _is_none(value: object) -> bool:
    return value is None or bool(find_name(value, [NONE]))


def round_half_up(value: float) -> int:
    """Round as the paper does: 12.5% of 100 devices is 13. The margin absorbs the product's rounding error."""
    return math.floor(value + 0.5 + 1e-9)
