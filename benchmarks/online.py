#!/usr/bin/env python3
"""The figures of docs/amp-online.md that the reference sweeps do not hold. Its sweeps resume, like any other."""

import argparse
import contextlib
import copy
import io
import itertools
import pickle
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mmpgd
from mmpgd.detectors.amp_online import AmpOnline
from mmpgd.metrics.intervals import rate

ONLINE = "amp-online:use_stored=false"
PHASE: dict[str, Any] = {"phase_error_deg": 180}
PAPER = mmpgd.Scenario(**PHASE)
STRETCHES = (0, 5, 20, 50, 100, 200, 250)


@dataclass
class Bench:
    results: str | None
    trials: int
    fraction: float
    channels: str | None
    umi_channels: str | None

    def slots(self, count: int) -> int:
        return max(1, round(self.fraction * count))

    def stretches(self, name: str, edges: Sequence[int], scenario: Any = None, **fields: Any) -> Iterator[str]:
        """Yield P_MD between each two of these slots, with its 95% interval over the trials.

        amp-robust is told the statistics. It runs only where there is one stretch, to save time.
        """
        detectors = ["cwo", ONLINE, *["amp-robust"] * (len(edges) == 2)]
        edges = sorted({edges[0] and self.slots(edges[0]), *map(self.slots, edges[1:])})
        fixed, axis = fields | {"warmup_slots": edges[0]}, {"n_slots": [edges[-1] - edges[0]]}
        sweep = mmpgd.Sweep(
            name=name, scenario=scenario, axis=axis, fixed=fixed, detectors=detectors, trials=self.trials
        )
        with contextlib.redirect_stdout(io.StringIO()):
            mmpgd.run(sweep, results=self.results, serial=True, mlflow=False)
        rows = mmpgd.Results(self.results).trials(name)
        for first, end in itertools.pairwise(edges):
            parts = []
            for detector, own in rows.groupby("detector"):
                each = np.stack(list(own.slot_misses)) if axis["n_slots"] > [1] else own.misses.to_numpy()[:, None]
                misses = each[:, first - edges[0] : end - edges[0]].sum(1)
                active = own.active.map(len).to_numpy() * (end - first) // (edges[-1] - edges[0])
                found = rate(misses, active)
                parts.append(f"{detector} {found.value:.4f} ({found.low:.4f} to {found.high:.4f})")
            yield f"{name}, slots {first} to {end}, {len(misses)} trials: {', '.join(parts)}"

    def paper(self) -> Iterator[str]:
        yield from self.stretches("paper", STRETCHES, **PHASE)

    def moves(self) -> Iterator[str]:
        yield from self.stretches("moves", (350, 500), **PHASE, move_rate=0.002)

    def together(self) -> Iterator[str]:
        errors: dict[str, Any] = {"max_delay": 2, "max_frequency_offset": 0.5, "impulse_rate": 0.02}
        yield from self.stretches("delays-offsets-impulses", (100, 120), **PHASE, **errors)

    def links(self) -> Iterator[str]:
        yield from self.stretches("cell-free", (100, 130), "cell-free", pilot_length=20)

    def umi(self) -> Iterator[str]:
        if self.umi_channels:
            sizes: dict[str, Any] = {"rank": 6, "n_active": 25, "pilot_length": 20, "training_samples": 20}
            yield from self.stretches(
                "3gpp-umi", (150, 210), channels=self.umi_channels, snr_db=10, split="first", **sizes
            )

    def munich(self) -> Iterator[str]:
        if self.channels:
            yield from self.stretches("munich", STRETCHES, **PHASE, channels=self.channels, rank=4, snr_db=-5)

    def shuffled(self) -> Iterator[str]:
        """Munich with the antennas in a random order, so that no steering vector fits."""
        if self.channels:
            samples = np.load(self.channels)["channels"]
            order = np.random.default_rng(0).permutation(samples.shape[2])
            yield from self.stretches("shuffled", STRETCHES, **PHASE, channels=samples[..., order], rank=4, snr_db=-5)

    def time(self) -> Iterator[str]:
        slots = replace(PAPER, n_slots=self.slots(100) + 1).slots()
        receiver = AmpOnline(use_stored=False).start()
        detectors = receiver, mmpgd.detector("amp-robust")
        each = [[seconds(detector, slot.problem) for detector in detectors] for slot in slots]
        own, robust = np.mean(each[1:], axis=0)  # the first slot compiles
        yield f"a slot takes {1000 * own:.0f} ms, which is {own / robust:.2f} times amp-robust's, over {len(each) - 1}"

    def age(self) -> Iterator[str]:
        """Compare a receiver at slot 5000 with its copy from slot 500, on the same slots of a smaller cell."""
        young, old, timed = self.slots(500), self.slots(5000), self.slots(200)
        sizes: dict[str, Any] = {"n_devices": 48, "n_active": 6, "n_antennas": 16, "pilot_length": 10}
        slots = replace(PAPER, **sizes, snr_db=3, statistics="none", n_slots=old + timed).slots()
        receiver, receivers = AmpOnline().start(), []
        for count in (young, old - young):
            for slot in itertools.islice(slots, count):
                receiver.detect(slot.problem)
            receivers.append(copy.deepcopy(receiver))
        memory = [len(pickle.dumps(one)) for one in receivers]
        times = np.sum([[seconds(one, slot.problem) for one in receivers] for slot in slots], axis=0)
        yield f"slot {old} over slot {young}: time {times[1] / times[0]:.2f}, memory {memory[1] / memory[0]:.2f}"


def seconds(detector: Any, problem: mmpgd.Problem) -> float:
    start = time.process_time()
    detector.detect(problem)
    return time.process_time() - start


if __name__ == "__main__":
    parts = ["paper", "moves", "together", "links", "umi", "munich", "shuffled", "time", "age"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--trials", type=int, default=4, help="each is a cell of its own")
    parser.add_argument("--fraction", "--share", type=float, default=1.0, help="the fraction of the usual slots")
    parser.add_argument("--channels", help="the .npz file of the Munich samples")
    parser.add_argument("--umi", help="the file of the 3GPP samples")
    parser.add_argument("--results")
    options = parser.parse_args()
    for part in options.parts:
        for line in getattr(
            Bench(options.results, options.trials, options.fraction, options.channels, options.umi), part
        )():
            print(line, flush=True)
