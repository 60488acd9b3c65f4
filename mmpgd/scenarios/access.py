"""The slots of one trial of a built-in scenario: who is active in each, what they send, and what is received.

The active devices send their sequences s_n through channels h_n, which the scenario's ``Cell`` draws:

    Y = Σ_n α_n s_n h_n^T + W,    of shape (L + D, M).

D is the largest delay. The entries of W are CN(0, σ²), and are stronger where an impulse hits them. Unless the scenario
fixes σ², it is the mean power of a sample of the signal, divided by the SNR. With P subcarriers, each has its own
pilots and channels, and its own L rows of Y.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, energy
from mmpgd.problem import Pool, Problem
from mmpgd.scenarios.activity import Activity
from mmpgd.scenarios.cell import Cell
from mmpgd.scenarios.pilots import PilotsLike, draw_pilots, draw_subcarrier_pilots
from mmpgd.scenarios.realization import Realization
from mmpgd.scenarios.signatures import Signatures
from mmpgd.scenarios.streams import Draws, Stream
from mmpgd.validation import as_count


@dataclass(frozen=True, kw_only=True)  # so that its fields are read-only, as a scenario's are
class SharedFields(Protocol):
    """What the slots depend on, of the fields and methods that ``BuiltInScenario`` describes."""

    checksum_order: ClassVar[tuple[Stream, ...]]
    unit_power_symbols: ClassVar[bool]
    n_devices: int
    n_active: int
    pilot_length: int
    snr_db: float
    pilots: PilotsLike
    data_bits: int
    impulse_rate: float
    impulse_db: float
    impulses: str
    deployment: int | None
    n_slots: int
    warmup_slots: int
    statistics: str
    move_rate: float

    @property
    def is_snapshot(self) -> bool: ...
    def signature_fields(self) -> Signatures: ...
    def _activity_fields(self) -> Activity: ...
    def _subcarrier_count(self) -> int: ...
    def fixed_noise_variance(self) -> float | None: ...
    def draw_cell(self, draws: Draws) -> Cell: ...


class Access:
    """One trial. Its cell, pilots and stored pool are drawn once, and slot t depends only on them and on t.

    A snapshot is a trial of one slot and without a deployment. It takes its noise variance from its own signal, and
    its phase errors are in the stored means. Otherwise the pool and the noise variance are the same in all slots, and
    the phase errors are in the channels.
    """

    def __init__(self, scenario: SharedFields, seed: int, trial: int) -> None:
        self._scenario, self._signatures = scenario, scenario.signature_fields()
        self._seed, self._trial = as_count("seed", seed, 0), as_count("trial", trial, 0)
        self._slots = scenario.warmup_slots + scenario.n_slots
        self._snapshot, self._activity = scenario.is_snapshot, scenario._activity_fields()
        self._subcarriers = scenario._subcarrier_count()
        self._phase_error_deg: float = getattr(scenario, "phase_error_deg", 0.0)
        self._noise_error_db: float = getattr(scenario, "noise_error_db", 0.0)
        self._draws = draws = Draws(seed, trial) if scenario.deployment is None else Draws(scenario.deployment, None)
        self._cell, self._pilots = scenario.draw_cell(draws), self._draw_pilots(draws)
        stored, wrong = self._cell.stored_statistics(draws)
        if self._snapshot and self._phase_error_deg:
            stored = stored | {"mean": stored["mean"] * self._phase_rotations(draws)}
        sequences = self._signatures.pool_fields(self._pilots)
        sequences["subcarriers"] = self._subcarriers
        self._pool = Pool(**sequences, **stored if scenario.statistics == "stored" else {})
        untold = (self._phase_error_deg, self._noise_error_db, scenario.impulse_rate, scenario.move_rate)
        self._told_all = not (wrong or any(untold) or self._signatures.sends_one or scenario.statistics == "none")
        self._noise_variance = scenario.fixed_noise_variance()
        if self._noise_variance is None and not self._snapshot:
            self._noise_variance = self._noise_below(self._expected_power())
        self._cell_checksum = b"" if self._snapshot else draws.checksum().to_bytes(8)

    def slots(self, start: int) -> Iterator[Realization]:
        """Draw the slots one at a time, from ``start`` on. Of the earlier ones, only what lasts is drawn."""
        cell, rate, active = self._cell, self._scenario.move_rate, None
        for slot in range(0 if rate or self._activity.persistence is not None else start, self._slots):
            draws = self._draws if self._snapshot else Draws(self._seed, self._trial, slot)
            if slot and rate:
                moves = draws.uniform(Stream.MOVES, len(cell.places), 1 + cell.places.shape[1])
                if (moving := moves[:, :1] < rate).any():
                    cell = replace(cell, places=np.where(moving, moves[:, 1:], cell.places))
            active = self._activity.draw(draws, slot, active)
            if slot >= start:
                yield self._receive(draws, cell, cell.transmitting(active))

    def _draw_pilots(self, draws: Draws) -> Complex:
        """Draw each device's pilots, (P L, N, 2^bits)."""
        scenario = self._scenario
        L, N, others = scenario.pilot_length, scenario.n_devices, (1 << scenario.data_bits) - 1
        pilots = draw_subcarrier_pilots(draws, scenario.pilots, self._subcarriers, L, N)[..., None]
        if others:
            more = draw_pilots(draws, Stream.DATA_PILOTS, scenario.pilots, L, others * N)
            pilots = np.concatenate([pilots, more.reshape(L, others, N).mT], axis=2)
        return pilots * math.sqrt(L) if scenario.unit_power_symbols else pilots

    def _phase_rotations(self, draws: Draws) -> Complex:
        """Draw each device's phase error, (N, 1)."""
        fractions = 2 * draws.uniform(Stream.PHASE_ERROR, self._scenario.n_devices, 1) - 1
        rotations: Complex = np.exp(1j * np.radians(self._phase_error_deg) * fractions)
        return rotations

    def _expected_power(self) -> float:
        """Return the mean power of one received sample, without the noise."""
        powers = Pool(pilots=self._pool.pilots, **self._cell.statistics()).channel_power
        scenario = self._scenario
        return float(scenario.n_active * powers.mean() / (1 if scenario.unit_power_symbols else scenario.pilot_length))

    def _noise_below(self, power: float) -> float:
        return float(power / 10 ** (self._scenario.snr_db / 10))

    def _receive(self, draws: Draws, cell: Cell, active: Indices) -> Realization:
        scenario, pool, P = self._scenario, self._pool, self._subcarriers
        rotations = self._phase_rotations(draws) if self._phase_error_deg and not self._snapshot else None
        channels = cell.channels(draws, active, 1.0 if rotations is None else rotations[active])
        if pool.signatures is not None and pool.sends == "all":
            signal = np.tensordot(pool.signatures[:, active], channels, 2)
        elif P > 1:
            signal = np.concatenate(np.stack(np.split(pool.pilots[:, active], P)) @ channels.transpose(1, 0, 2))
        else:
            signal = pool.pilots[:, active] @ channels
        if (variance := self._noise_variance) is None:  # from the signal as it would be in step
            power = energy(signal).sum() / (P * scenario.pilot_length * signal.shape[1])
            variance = self._noise_below(power if len(active) else self._expected_power())
        sent = signature = labels = None
        if self._signatures.sends_one:
            (sent, signature), labels = self._signatures.draw_sent(draws, self._pilots), self._signatures.labels()
            signal = sent[:, active] @ channels
        noise = np.sqrt(variance) * draws.gaussian(Stream.NOISE, *signal.shape)
        without_impulses = signal + noise
        told = self._activity.told
        problem = Problem(
            pool=pool,
            received=signal + self._with_impulses(draws, noise) if scenario.impulse_rate else without_impulses,
            noise_variance=variance * 10 ** (self._noise_error_db / 10),
            n_active=len(active) if told == "fixed" else None,
            activity_rate=scenario.n_active / scenario.n_devices if told == "bernoulli" else None,
        )
        mask, rows = np.zeros(pool.n_devices, dtype=bool), None
        mask[active] = True
        if pool.sends == "one":
            rows = np.zeros(problem.channel_shape, dtype=np.complex128)
            rows[active] = channels
        truth = partial(_true_problem, problem, cell, rotations, sent, without_impulses, variance)
        return Realization(
            problem,
            mask,
            draws.checksum(scenario.checksum_order, self._cell_checksum),
            channels=rows,
            true_problem=None if self._told_all else truth,
            signature=signature,
            signature_labels=labels,
        )

    def _with_impulses(self, draws: Draws, noise: Complex) -> Complex:
        scenario = self._scenario
        columns = noise.shape[1] if scenario.impulses == "sample" else 1
        hit = draws.uniform(Stream.IMPULSES, len(noise), columns) < scenario.impulse_rate
        return np.where(hit, 10 ** (scenario.impulse_db / 20) * noise, noise)


def _true_problem(
    problem: Problem, cell: Cell, rotations: Complex | None, sent: Complex | None, received: Complex, variance: float
) -> Problem:
    """Return the problem with the true statistics and noise level, each device's sent sequence, and no impulses."""
    fields = cell.statistics()
    if rotations is not None:
        fields = fields | {"mean": fields["mean"] * rotations}
    if sent is not None:
        fields = fields | {"pilots": sent, "signatures": None}
    return replace(problem, pool=replace(problem.pool, **fields), received=received, noise_variance=variance)
