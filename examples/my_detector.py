#!/usr/bin/env python3
"""Two settings of a new detector beside the stored baselines of exp8. Takes the options of `mmpgd run`."""

from dataclasses import dataclass

import numpy as np

import mmpgd


@dataclass
class Ridge:
    """Estimate every channel by ridge regression, and score each device by its estimate's energy."""

    name: str = "ridge"
    loading: float = 1.0

    def detect(self, problem: mmpgd.Problem) -> mmpgd.Detection:
        S = problem.pool.pilots
        covariance = S @ S.conj().T + self.loading * problem.noise_variance * np.eye(len(S))
        channels = S.conj().T @ np.linalg.solve(covariance, problem.received)
        return mmpgd.Detection(np.linalg.norm(channels, axis=1))


if __name__ == "__main__":
    mmpgd.check_detector(Ridge())
    mmpgd.job(mmpgd.experiment("exp8", detectors=["mm-pgd", "cwo", Ridge(), Ridge(loading=30)]))
