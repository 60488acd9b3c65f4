#!/usr/bin/env python3
"""Cell-free access: 16 antennas, spread over more and more access points. It takes the options of 'mmpgd run'."""

from dataclasses import dataclass

import numpy as np

import mmpgd


@dataclass(frozen=True)
class CellFree:
    """Devices and access points lie at random in a square. Power control makes each device's mean SNR snr_db."""

    n_access_points: int = 4
    n_antennas: int = 16  # of all access points together
    n_devices: int = 60
    activity_rate: float = 0.15
    pilot_length: int = 8
    snr_db: float = -6.0
    side_m: float = 1000.0

    def draw(self, *, seed, trial):
        random = np.random.default_rng([seed, trial])
        N, M, L = self.n_devices, self.n_antennas, self.pilot_length

        def normal(*shape):
            return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)

        # What does not depend on the axis is drawn first, so that the points use common random numbers.
        pilots = np.exp(2j * np.pi * random.random((L, N))) / np.sqrt(L)
        active, fading, noise = random.random(N) < self.activity_rate, normal(N, M), normal(L, M)
        devices, access_points = (self.side_m * random.random((count, 2)) for count in (N, self.n_access_points))

        antennas = access_points[np.arange(M) % self.n_access_points]
        links = np.hypot(np.linalg.norm(devices[:, None] - antennas, axis=2), 10) ** -3.67  # masts are 10 m high
        gains = L * 10 ** (self.snr_db / 10) * links / links.mean(1, keepdims=True)  # (N, M)
        channels = active[:, None] * np.sqrt(gains) * fading

        pool = mmpgd.Pool(pilots=pilots, factors=np.sqrt(gains)[:, :, None] * np.eye(M))  # F F^H = diag(gains)
        received = pilots @ channels + noise
        problem = mmpgd.Problem(pool=pool, received=received, noise_variance=1, activity_rate=self.activity_rate)
        return mmpgd.Realization(problem=problem, active=active, channels=channels)


sweep = mmpgd.Sweep(
    name="cell-free",
    scenario=CellFree(),
    axis={"n_access_points": [1, 2, 4, 8, 16]},
    detectors=["cwo", "mm-pgd", "amp-map", "genie"],
    metric="p_equal",
    trials=200,
)

if __name__ == "__main__":
    mmpgd.check_scenario(sweep.scenario)
    mmpgd.job(sweep)
