"""A scenario whose channels are a user's own samples, measured or ray-traced."""

import functools
import hashlib
import logging
import os
from dataclasses import dataclass, field
from typing import Any, ClassVar, cast

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Real, energy
from mmpgd.numerics.estimation import learn_statistics
from mmpgd.problem import Sizes
from mmpgd.scenarios.base import BuiltInScenario
from mmpgd.scenarios.cell import Cell, Statistics
from mmpgd.scenarios.pilots import PilotsLike
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import InputError, as_array, as_count, as_flag, as_number, match_name, set_fields


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampledScenario(BuiltInScenario):
    """A scenario whose channels are your own samples, measured or ray-traced.

    Each trial splits each device's samples. From the training samples it learns the pool, as ``Pool.from_samples``
    does: the means (N, M), g (N,) and F (N, M, r). An active device transmits through one of its other samples h_n, so
    the detectors' Gaussian model holds only as far as it fits the data::

        Y = Σ_n α_n s_n h_n^T + W,    of shape (L, M)

    A sample that is all zero, as a ray tracer leaves it where it finds no path, is never used. A device with too few
    other samples to learn from and transmit through is left out of the pool. A notice says so.

    Args:
        channels: complex (N, samples, M) in any units, or a file of them. Results know it by a hash of its values.
        n_devices: N. These devices are drawn anew in each trial. None takes all.
        n_active: K, the number of active devices, or its mean.
        n_antennas: M. The first M antennas of the samples are used. None takes all.
        pilot_length: L, the number of symbols in a pilot.
        snr_db: the received signal's energy over the noise's energy, in each realization.
        training_samples: how many samples of each device are learnt from. None takes half of the median device's.
        split: ``"random"`` picks them anew in each trial; ``"first"`` takes the first ones, which is the fairer test
            where neighbouring samples are correlated.
        rank: the number of directions in each learnt covariance. MM-PGD's time grows with its cube.
        power_control: scale each device to unit power over its training samples. Otherwise all share one scale.
        phase_error_deg: each channel differs from the learnt mean by its own phase, of up to this much.
        noise_error_db: the detectors are told a noise variance that is this much too high.

    ``BuiltInScenario`` describes ``pilots``, ``activity`` and the other fields that every scenario has.
    Each slot takes one of a device's other samples at random, so samples repeat. A device that moves takes those of
    any device of the file.

    Examples:
        >>> samples = np.random.default_rng(0).normal(size=(20, 10, 4))
        >>> scenario = SampledScenario(channels=samples, n_active=3, pilot_length=8)
        >>> scenario.training_samples, scenario.draw(seed=0, trial=7).problem.received.shape
        (5, (8, 4))
    """

    checksum_order: ClassVar[tuple[Stream, ...]] = (
        Stream.PARTITION,
        Stream.SAMPLE_CHOICE,
        Stream.PILOTS,
        Stream.ACTIVITY,
        Stream.PHASE_ERROR,
        Stream.NOISE,
    )

    channels: Complex = field(repr=False)
    n_devices: int = None  # type: ignore[assignment]
    n_active: int = 25
    n_antennas: int = None  # type: ignore[assignment]
    pilot_length: int = 30
    snr_db: float = 0.0
    training_samples: int = None  # type: ignore[assignment]
    split: str = "random"
    rank: int = 8
    power_control: bool = True
    phase_error_deg: float = 0.0
    noise_error_db: float = 0.0
    pilots: PilotsLike = "qpsk"
    activity: str = "fixed"

    def _check_built_in_fields(self) -> None:
        self._take_pilots()
        if isinstance(source := cast("object", self.channels), str | os.PathLike):
            from mmpgd.files.samples import read_samples

            set_fields(self, channels=read_samples(source))
        samples = as_array("channels", self.channels, complex, N=None, samples=None, M=None)
        N, T, M = samples.shape
        if T < 3 or samples.size == 0:
            raise InputError(f"channels needs at least 3 samples per device, but has shape {samples.shape}")
        self._set_size("n_antennas", M, 1, M, f"channels has only {M}")
        counts = samples[..., : self.n_antennas].any(2).sum(1)
        if counts.max() < 3:
            raise InputError("channels has no device with at least 3 samples that are not all zero")
        most, half = int(counts.max()) - 1, max(int(np.median(counts[counts >= 3])) // 2, 2)
        self._set_size("training_samples", half, 2, most, f"channels of shape {samples.shape} allow at most {most}")
        usable = int((counts > self.training_samples).sum())
        why = f" with more than {self.training_samples} samples that are not all zero" * (usable < N)
        self._set_size("n_devices", usable, 1, usable, f"channels allow at most {usable}: the devices{why}")
        set_fields(
            self,
            channels=self.channels if _is_checked(self.channels) else samples,
            split=match_name("value of split", self.split, ("random", "first")),
            rank=as_count("rank", self.rank, 0),
            power_control=as_flag("power_control", self.power_control),
            phase_error_deg=as_number("phase_error_deg", self.phase_error_deg, 0, 180),
            noise_error_db=as_number("noise_error_db", self.noise_error_db, -60, 60),
        )
        if as_count("n_active", self.n_active) > self.n_devices:
            raise InputError(f"n_active is {self.n_active}, but n_devices is only {self.n_devices}{why}")
        self._check_shared_fields()
        if (counts < T).any():
            _notice(tuple(counts.tolist()), T, self.training_samples)

    def _set_size(self, name: str, default: int, least: int, most: int, limit: str) -> None:
        value = default if getattr(self, name) is None else as_count(name, getattr(self, name), least)
        if value > most:
            raise InputError(f"{name} is {value}, but {limit}")
        set_fields(self, **{name: value})

    def describe(self) -> dict[str, Any]:
        """Return the fields, as they are stored with results."""
        digest = hashlib.sha256(str(self.channels.shape).encode())
        digest.update(self.channels.astype("<c16", copy=False).data)
        return super().describe() | {"channels": digest.hexdigest()[:16]}

    def sizes(self) -> Sizes:
        """Return the dimensions that decide a trial's memory."""
        span = min(self.n_antennas, self.rank * self.n_devices)
        return self._sizes(
            n_antennas=self.n_antennas,
            rank=self.rank,
            structured=self.n_devices,
            span=span,
            basis=min(span**2, self.n_devices),
            samples=self.channels.size + 5 * self.n_devices * self.n_antennas * self.training_samples,
        )

    def draw_cell(self, draws: Draws) -> Cell:
        """Draw the devices, and the samples of each that are learnt from."""
        learnt = self.training_samples
        has_path = np.count_nonzero(self.channels[..., : self.n_antennas], axis=2) > 0
        usable = np.flatnonzero(has_path.sum(1) > learnt)
        chosen, counts = np.sort(draws.subset(Stream.PARTITION, len(usable), self.n_devices)), has_path[usable].sum(1)
        # The draws are made for each device's non-zero samples, so zeros that pad a file change nothing.
        ranks = np.arange(counts.max())
        keys = draws.uniform(Stream.SAMPLE_CHOICE, len(usable), len(ranks))
        keys = np.where(ranks < counts[:, None], keys - (self.split == "first") * (ranks < learnt), np.inf)
        order = np.take_along_axis(
            np.argsort(~has_path[usable], axis=1, kind="stable"), np.argsort(keys, axis=1, kind="stable"), axis=1
        )
        places = (chosen[:, None] + 0.5) / len(usable)
        return SampledCell(places=places, scenario=self, usable=usable, order=order, counts=counts, first=chosen)


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledCell(Cell):
    """A device's one variable in ``places`` picks the device of the file whose samples it has.

    Args:
        usable: the devices of the file that have enough samples.
        order: their samples: those that are learnt from, then the other non-zero ones.
        counts: how many of them are not zero.
        first: the devices' places in slot 0, as indices into ``usable``.
    """

    scenario: SampledScenario
    usable: Indices
    order: Indices
    counts: Indices
    first: Indices

    @functools.cached_property
    def _chosen(self) -> Indices:
        return (self.places[:, 0] * len(self.usable)).astype(np.intp)

    def _training(self, chosen: Indices) -> Complex:
        samples = np.sort(self.order[chosen, : self.scenario.training_samples], axis=1)
        return self.scenario.channels[self.usable[chosen, None], samples, : self.scenario.n_antennas]

    @functools.cached_property
    def _scale(self) -> Real:
        """What each device's samples are multiplied by, (N, 1)."""
        control = self.scenario.power_control
        power = energy(self._training(self._chosen if control else self.first)).mean(1) / self.scenario.n_antennas
        scale: Real = (power if control else np.full(len(power), power.mean()))[:, None] ** -0.5
        return scale

    @functools.cached_property
    def _learnt(self) -> tuple[Complex, Real, Complex]:
        return learn_statistics(self._training(self._chosen) * self._scale[:, None], self.scenario.rank)

    def statistics(self) -> Statistics:
        return dict(zip(("mean", "isotropic", "factors"), self._learnt, strict=True))

    def channels(self, draws: Draws, active: Indices, rotations: Complex | float) -> Complex:
        chosen, learnt = self._chosen[active], self.scenario.training_samples
        ranks = self.counts[chosen] - 1
        if not self.scenario.is_snapshot:
            ranks = learnt + (draws.uniform(Stream.SLOT_SAMPLE, len(active)) * (ranks + 1 - learnt)).astype(np.intp)
        unseen = self.scenario.channels[self.usable[chosen], self.order[chosen, ranks], : self.scenario.n_antennas]
        return rotations * unseen * self._scale[active]


@functools.lru_cache(maxsize=64)
def _notice(counts: tuple[int, ...], n_samples: int, learnt: int) -> None:
    """Say what is left out: once, and not for each point of a sweep."""
    out = [str(device) for device, count in enumerate(counts) if count <= learnt]
    text = f"channels: {sum(n_samples - count for count in counts)} all-zero samples are not used."
    if out:
        listed = ", ".join(out[:20]) + ", ..." * (len(out) > 20)
        text += (
            f" {len(out)} of {len(counts)} devices are left out of the pool, since they have fewer than"
            f" training_samples + 1 = {learnt + 1} non-zero samples: {listed} (0-based)."
        )
    logging.getLogger("mmpgd").warning(text)


def _is_checked(array: object) -> bool:
    """Say whether an array can be kept without a copy, so that the points of a sweep share one."""
    return (
        isinstance(array, np.ndarray)
        and array.dtype == complex
        and array.flags.c_contiguous
        and not array.flags.writeable
    )
