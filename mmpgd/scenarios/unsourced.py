"""Unsourced access: all devices share one codebook, and the receiver wants the messages, not who sent them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real
from mmpgd.problem import Pool, Problem, Sizes
from mmpgd.scenarios.base import SHARED_FIELDS, BuiltInScenario, Notation
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.frame import Frame, FrameSlot
from mmpgd.scenarios.pilots import PilotsLike, draw_pilots
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.scenarios.tree_code import TreeCode
from mmpgd.validation import InputError, as_count, as_number, set_fields

DECAYING_SHARE = 0.7
"""The power falls over this share of the slots, and then stays."""
_SHARED_IN_USE = ("n_slots", "deployment", "statistics")


@dataclass(frozen=True, kw_only=True, repr=False)
class UnsourcedScenario(BuiltInScenario):
    """Unsourced access: a trial is a frame in which each device sends a message, as one column of a codebook a slot.

    The defaults are those of Fengler, Haghighatshoar, Jung and Caire, arXiv 1910.11266, Fig. 8. A detector gets each
    slot as a problem whose "devices" are the N columns. The tree decoder then joins the slots' lists to messages.

    The first slot carries log₂ N bits of a message, the last ``parity_slots`` none, and the others share the rest. In
    slot s of S, a device sends its unit-norm column times √(L P_s), with::

        mean P = Eb/N0 · message_bits / (S L),    P_s ∝ exp(−power_decay · ½ log₂(1 + mean P) · min(s, ⌊0.7 S⌋) / S)

    Its channel is CN(0, I) and the same in all slots, and the noise has variance 1. Two devices may send the same
    column. So the detectors are told the gain L P_s and the probability that a column is sent, but not their number.

    Args:
        n_devices: N, the number of columns. It is a power of 2.
        n_active: K, the number of devices that send a message.
        n_antennas: M, the number of antennas.
        pilot_length: L, the number of symbols in a slot.
        n_slots: S, the number of slots in a frame.
        ebn0_db: Eb/N0, the energy of one bit of a message on one antenna, over the noise variance.
        message_bits: the number of bits in a message.
        parity_slots: how many slots at the end carry only parity.
        power_decay: how much more power the early slots get. 0 gives all the same.
        extra_columns: ``p_message`` lists the K + this many best-scored columns of each slot.
        pilots: the codebook, as in ``RayleighScenario``.

    Of the fields that all scenarios share, it takes only ``n_slots``, ``deployment`` and ``statistics``.

    Examples:
        >>> scenario = UnsourcedScenario(n_devices=256, n_active=20, n_slots=8, message_bits=23, parity_slots=2)
        >>> scenario.data_bits_by_slot()
        array([8, 3, 3, 3, 3, 3, 0, 0])
    """

    notation: ClassVar[Mapping[str, Notation]] = {
        "ebn0_db": Notation("", "E_b/N_0", "dB"),
        "message_bits": Notation("Bits of a message", "B"),
        "parity_slots": Notation("Slots of parity alone", r"T_\mathrm{parity}"),
        "power_decay": Notation("Decay of the power", "a"),
        "extra_columns": Notation("Columns listed beyond K", r"\Delta"),
    }
    remark: ClassVar[str] = "Unsourced access with a codebook of N columns, one frame a trial"

    n_devices: int = 4096
    n_active: int = 300
    n_antennas: int = 300
    pilot_length: int = 100
    n_slots: int = 32
    ebn0_db: float = -4.0
    message_bits: int = 96
    parity_slots: int = 3
    power_decay: float = 15.5
    extra_columns: int = 50
    pilots: PilotsLike = "phase"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        counts = ("n_active", "n_antennas", "pilot_length", "message_bits")
        set_fields(
            self,
            **{name: as_count(name, getattr(self, name)) for name in counts},
            n_devices=as_count("n_devices", self.n_devices, 2),
            ebn0_db=as_number("ebn0_db", self.ebn0_db, -100, 100),
            parity_slots=as_count("parity_slots", self.parity_slots, 0),
            power_decay=as_number("power_decay", self.power_decay, 0, 30),
            extra_columns=as_count("extra_columns", self.extra_columns, 0),
        )
        self._check_each_shared_field()
        for name, default in SHARED_FIELDS.items():
            if name not in _SHARED_IN_USE and getattr(self, name) != default:
                raise InputError(
                    f"unsourced access does not take {name}. Of the fields that all scenarios share, a frame has only "
                    f"{', '.join(_SHARED_IN_USE)}"
                )
        if self.n_devices.bit_count() != 1:
            raise InputError(f"n_devices counts the codebook's columns, and must be a power of 2, not {self.n_devices}")
        if self.parity_slots >= self.n_slots:
            raise InputError(f"parity_slots is {self.parity_slots}, which leaves none of {self.n_slots} slots for data")
        J, carrying = self._index_bits, self.n_slots - self.parity_slots
        if not J <= self.message_bits <= J * carrying:
            raise InputError(
                f"message_bits must be between {J} and {J * carrying}, not {self.message_bits}: a column of "
                f"{self.n_devices} carries {J} bits, and {carrying} slots have data"
            )

    @property
    def _index_bits(self) -> int:
        return self.n_devices.bit_length() - 1

    def data_bits_by_slot(self) -> Indices:
        """Return how many bits of a message each slot carries, (S,)."""
        bits, middle = np.zeros(self.n_slots, np.intp), self.n_slots - self.parity_slots - 1
        each, left = divmod(self.message_bits - self._index_bits, max(middle, 1))
        bits[0], bits[1 : 1 + middle] = self._index_bits, each + (np.arange(middle) < left)
        return bits

    def powers_by_slot(self) -> Real:
        """Return P_s, the power of a symbol in each slot, (S,)."""
        S = self.n_slots
        mean = 10 ** (self.ebn0_db / 10) * self.message_bits / (S * self.pilot_length)
        steps = np.minimum(np.arange(1, S + 1), math.floor(DECAYING_SHARE * S + 1e-9))
        shape = np.exp(-self.power_decay * math.log2(1 + mean) / 2 * steps / S)
        powers: Real = mean * shape / shape.mean()
        return powers

    def sizes(self) -> Sizes:
        return self._sizes(n_antennas=self.n_antennas)

    def draw_cell(self, draws: Draws) -> Cell:
        return UnsourcedCell(places=np.zeros((self.n_devices, 0)), n_antennas=self.n_antennas)

    def _slots_from(self, seed: int, trial: int, start: int) -> Iterator[Realization]:
        N, K, S, bits = self.n_devices, self.n_active, self.n_slots, self.data_bits_by_slot()
        of_frame = Draws(seed, trial)
        of_cell = of_frame if self.deployment is None else Draws(self.deployment, None)
        cell, codebook = self.draw_cell(of_cell), draw_pilots(of_cell, Stream.PILOTS, self.pilots, self.pilot_length, N)
        masks = (of_cell.uniform(Stream.PARITY, S, self._index_bits, S) * 2**bits).astype(np.intp)
        messages = (of_frame.uniform(Stream.DATA, K, S) * 2**bits).astype(np.intp)
        frame = Frame(TreeCode(self._index_bits, bits, masks), messages, K + self.extra_columns)
        channels, columns = cell.channels(of_frame, np.arange(K), 1.0), frame.code.encode(messages)
        prefix = b"".join(draws.checksum().to_bytes(8) for draws in (of_cell, of_frame))
        for slot, gain in list(enumerate(self.pilot_length * self.powers_by_slot()))[start:]:
            draws, sent = Draws(seed, trial, slot), columns[:, slot]
            rows = np.zeros((N, self.n_antennas), np.complex128)
            np.add.at(rows, sent, scaled := math.sqrt(gain) * channels)
            pool, is_stored = Pool(pilots=codebook, isotropic=np.full(N, gain)), self.statistics == "stored"
            problem = Problem(
                pool=pool if is_stored else Pool(pilots=codebook),
                received=codebook[:, sent] @ scaled + draws.gaussian(Stream.NOISE, len(codebook), self.n_antennas),
                noise_variance=1.0,
                activity_rate=1 - (1 - 1 / N) ** K,
            )
            active = np.bincount(sent, minlength=N) > 0
            checksum, truth = draws.checksum(prefix=prefix), None if is_stored else partial(replace, problem, pool=pool)
            yield FrameSlot(problem, active, checksum, channels=rows, true_problem=truth, frame=frame)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnsourcedCell(Cell):
    """Every device has Rayleigh fading with the gain 1."""

    n_antennas: int

    def statistics(self) -> Statistics:
        return {"isotropic": np.ones(len(self.places))}

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        return draws.gaussian(Stream.ISOTROPIC_FADING, len(active), self.n_antennas)
