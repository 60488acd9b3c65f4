#!/usr/bin/env python3
"""A neural detector that is trained at each point. Needs PyTorch, and takes the options of `mmpgd run`."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

import mmpgd


def features(problem: mmpgd.Problem) -> torch.Tensor:
    """Return the real and imaginary parts of the sample covariance of Y, in units of the noise variance."""
    Y = problem.received
    covariance = Y @ Y.conj().T / (Y.shape[1] * problem.noise_variance)
    return torch.tensor(np.concatenate([covariance.real, covariance.imag], axis=None), dtype=torch.float32)


@dataclass
class Network:
    """One hidden layer, from the covariance to each device's log-odds. It is not given the pilots: it learns them."""

    name: str = "network"
    draws: int = 2000
    steps: int = 300

    def fit(self, draws: Iterator[mmpgd.Realization]) -> None:
        examples = [(features(one.problem), torch.tensor(one.active)) for one in itertools.islice(draws, self.draws)]
        inputs, answers = (torch.stack(column).float() for column in zip(*examples, strict=True))
        self.mean, self.scale = inputs.mean(0), inputs.std()
        inputs = (inputs - self.mean) / self.scale
        self.net = nn.Sequential(nn.Linear(inputs.shape[1], 128), nn.ReLU(), nn.Linear(128, answers.shape[1]))
        optimizer = torch.optim.AdamW(self.net.parameters(), lr=5e-3, weight_decay=0.1)
        for batch in torch.randint(self.draws, (self.steps, 128)):
            optimizer.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(self.net(inputs[batch]), answers[batch]).backward()
            optimizer.step()
        self.net.eval()

    def detect(self, problem: mmpgd.Problem) -> mmpgd.Detection:
        with torch.no_grad():
            log_odds = self.net((features(problem) - self.mean) / self.scale)
        return mmpgd.Detection(log_odds.numpy(), threshold=0)


sweep = mmpgd.Sweep(
    name="learned",
    title="A trained network in one deployment",
    scenario=mmpgd.RayleighScenario(n_devices=40, n_active=4, n_antennas=16, pilot_length=10, deployment=0),
    axis={"snr_db": [-10, -5, 0]},
    detectors=[Network(), "cwo"],
    trials=200,
)

if __name__ == "__main__":
    mmpgd.job(sweep)
