import dataclasses
import itertools

import numpy as np

import mmpgd

SIZES = {"n_devices": 12, "n_active": 3, "pilot_length": 5}
ARRAY = SIZES | {"n_antennas": 4}


def energy(problem, order=2):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, order, axis=1)


class Ridge:
    def __init__(self, load=1.0):
        self.load = load

    def detect(self, problem):
        pilots = problem.pool.pilots
        gram = pilots @ pilots.conj().T + self.load * np.eye(len(pilots))
        return np.linalg.norm(pilots.conj().T @ np.linalg.solve(gram, problem.received), axis=1)


class Trained:
    def fit(self, draws):
        self.usual = np.mean([energy(one.problem) for one in itertools.islice(draws, 4)], axis=0)

    def detect(self, problem):
        return energy(problem) / self.usual


def best_score(realization, detection):
    return detection.scores.max()


def louder(drawn, gain):
    return dataclasses.replace(
        drawn, problem=dataclasses.replace(drawn.problem, received=gain * drawn.problem.received)
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Mixed(mmpgd.Scenario):
    gain: float = 2.0

    def draw(self, *, seed=0, trial=0):
        return louder(super().draw(seed=seed, trial=trial), self.gain)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fading(mmpgd.RayleighScenario):
    persistence: float = 3.0
    n_subcarriers: int = 7

    def draw(self, *, seed=0, trial=0):
        return louder(super().draw(seed=seed, trial=trial), self.persistence / self.n_subcarriers)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Measured(mmpgd.SampledScenario):
    note: str = "indoor"


@dataclasses.dataclass(frozen=True)
class Distributed(mmpgd.CellFreeScenario):
    gain: float = 2.0

    def draw(self, *, seed=0, trial=0):
        return louder(super().draw(seed=seed, trial=trial), self.gain)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Late(Distributed):
    max_delay: int = 1
    persistence: float = 3.0
    n_subcarriers: int = 7

    def draw(self, *, seed=0, trial=0):
        return louder(super().draw(seed=seed, trial=trial), self.persistence / self.n_subcarriers)


class Undecorated(mmpgd.CellFreeScenario):
    def draw(self, *, seed=0, trial=0):
        return louder(super().draw(seed=seed, trial=trial), 2)


CELL = Distributed(n_access_points=2, **SIZES)


def knows_the_cell(problem):
    return energy(problem) / CELL.gain


def share_of_the_cell(realization, detection):
    return realization.active.sum(), CELL.n_devices


def sweep(name, scenario, detectors=(energy,), **more):
    return mmpgd.Sweep(name=name, scenario=scenario, detectors=detectors, trials=2, **more)


def sweeps():
    channels = 1 + np.arange(12 * 5 * 4).reshape(12, 5, 4) % 7 * (1 + 1j)
    return [
        sweep(
            "detectors",
            mmpgd.RayleighScenario(deployment=0, **ARRAY),
            [energy, Ridge(), Trained(), "somp"],
            axis={"Ridge.load": [0.1, 10.0]},
            metrics={"best": best_score},
        ),
        sweep("mixed", Mixed(**ARRAY)),
        sweep("fading", Fading(**ARRAY)),
        sweep("measured", Measured(channels=channels, **ARRAY)),
        sweep("distributed", CELL, [knows_the_cell], axis={"gain": [1, 2]}, metrics={"share": share_of_the_cell}),
        sweep("late", Late(n_access_points=2, **SIZES)),
        sweep("undecorated", Undecorated(n_access_points=2, **SIZES)),
    ]


def matlab_sweep():
    return sweep("matlab", "matlab/cell_of.m", ["matlab/matched.m"], axis={"matched.order": [1, 2]})
