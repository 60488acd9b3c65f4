import dataclasses
import importlib

import numpy as np

import mmpgd

SIZES = {"n_devices": 12, "n_active": 3, "n_antennas": 4, "pilot_length": 5}


def energy(problem):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1)


def by_name(problem):
    return importlib.import_module("helper").score(energy(problem))


def wraps(problem):
    return mmpgd.detector("somp").detect(problem)


def ties(problem):
    return np.ones(12)


@dataclasses.dataclass
class Holds:
    pool: mmpgd.Pool
    scenario: mmpgd.Scenario

    def detect(self, problem):
        return energy(problem)


@dataclasses.dataclass(frozen=True)
class Subclass(mmpgd.RayleighScenario):
    own: int = 2
    impulse_db: float = 7.0


@dataclasses.dataclass
class LoadsByName:
    inner: mmpgd.RayleighScenario

    def draw(self, *, seed, trial):
        importlib.import_module("helper")
        return self.inner.draw(seed=seed, trial=trial)


holds = Holds(mmpgd.Pool(pilots=np.eye(2)), mmpgd.Scenario(snr_db=3))
sweeps = [
    mmpgd.Sweep(name="detectors", fixed=SIZES, detectors=[energy, by_name, wraps, holds], trials=2),
    mmpgd.Sweep(name="subclass", scenario=Subclass(**SIZES), detectors=["somp", ties], trials=4),
    mmpgd.Sweep(name="loads", scenario=LoadsByName(mmpgd.RayleighScenario(**SIZES)), detectors=["somp"], trials=2),
]
