"""Subclasses as they could be written for release 0.1.0. Run with that release, this prints what it gave for them."""

import json
from dataclasses import dataclass, replace

import numpy as np

import mmpgd

SIZES = {"n_devices": 12, "n_active": 3, "n_antennas": 4, "pilot_length": 6}


def scaled(drawn, factor):
    return replace(drawn, problem=replace(drawn.problem, received=factor * drawn.problem.received))


@dataclass(frozen=True, kw_only=True)
class Fields(mmpgd.Scenario):
    max_delay: float = 1.5
    n_slots: int = 3
    deployment: str = "urban"
    statistics: bool = False
    impulse_rate: float = 0.5
    n_taps: int = 4

    def draw(self, *, seed=0, trial=0):
        factor = self.max_delay + self.n_slots + len(self.deployment) + self.statistics + self.impulse_rate
        return scaled(super().draw(seed=seed, trial=trial), factor + self.n_taps)


@dataclass(frozen=True)
class Positional(mmpgd.RayleighScenario):
    gain: float = 1.0
    data_bits: int = 2
    noise_error_db: float = 3.0
    phase_error_deg: float = 20.0

    def draw(self, *, seed=0, trial=0):
        return scaled(super().draw(seed=seed, trial=trial), self.gain / self.data_bits)


@dataclass(frozen=True, kw_only=True)
class Members(mmpgd.RayleighScenario):
    max_delay = 2
    is_snapshot: bool = False
    slots: int = 5

    @property
    def n_taps(self):
        return self.max_delay + 1

    def statistics(self):
        return self.n_taps + self.slots

    def draw(self, *, seed=0, trial=0):
        return scaled(super().draw(seed=seed, trial=trial), self.statistics())


class Undecorated(mmpgd.Scenario):
    warmup_slots = 2
    move_rate: float = 0.5

    def draw(self, *, seed=0, trial=0):
        return scaled(super().draw(seed=seed, trial=trial), self.warmup_slots + self.move_rate)


@dataclass(frozen=True, kw_only=True)
class Grandchild(Undecorated):
    load_swing: float = 7.0

    def __post_init__(self):
        object.__setattr__(self, "snr_db", self.load_swing)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class Measured(mmpgd.SampledScenario):
    impulses: int = 2

    def draw(self, *, seed=0, trial=0):
        return scaled(super().draw(seed=seed, trial=trial), self.impulses)


@dataclass(frozen=True, kw_only=True, eq=False)
class Located(mmpgd.Problem):
    distances: tuple = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Noted(mmpgd.Problem):
    extras: str = "text"


@dataclass(frozen=True)
class Holding:
    """It holds a problem and a detection, and draws subclasses of Problem."""

    problem: object
    other: object

    def draw(self, *, seed=0, trial=0):
        drawn = mmpgd.Scenario(**SIZES).draw(seed=seed, trial=trial)
        parts = {name: getattr(drawn.problem, name) for name in ("pool", "received", "noise_variance")}
        return replace(drawn, problem=Located(**parts, distances=(len(Noted(**parts).extras),)))


def scenarios():
    parts = {"pool": mmpgd.Pool(pilots=np.eye(2)), "received": np.eye(2), "noise_variance": 1}
    return [
        Fields(**SIZES),
        Positional(3.0, 4, **SIZES),
        Members(**SIZES),
        Undecorated(**SIZES),
        Grandchild(**SIZES),
        Measured(channels=1 + np.arange(12 * 5 * 4).reshape(12, 5, 4) % 7, **SIZES),
        Holding(mmpgd.Problem(**parts), (Located(**parts), mmpgd.Detection([1, 2]))),
    ]


def facts(scenario):
    """Return a scenario's stored id and place, the checksum of a trial, and the energy of that trial's signal."""
    point = mmpgd.Sweep(name="old", scenario=scenario, detectors=["cwo"]).points[0]
    drawn = point.draw(1)
    energy = float(f"{np.linalg.norm(drawn.problem.received) ** 2 + drawn.problem.noise_variance:.9g}")
    grid_id = point.place if hasattr(point, "place") else point.grid_id  # the releases call it place
    return {"id": point.id, "place": grid_id, "checksum": drawn.checksum, "energy": energy}


def report():
    print(json.dumps({type(one).__name__: facts(one) for one in scenarios()}, indent=1))
