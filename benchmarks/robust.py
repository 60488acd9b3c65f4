#!/usr/bin/env python3
"""The figures of docs/amp-robust.md that the reference sweeps do not hold. It resumes, like any sweep."""

import argparse
import contextlib
import io
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import mmpgd

ROBUST, WITHOUT_K = "amp-robust", "amp-robust:use_n_active=false"
OTHERS = ["cwo", "cwo-mmle", "mm-pgd", "phase-ml", "mmv-amp", "amp-map"]
PHASE: dict[str, Any] = {"phase_error_deg": 180}
UMI = {"snr_db": 10, "rank": 6, "n_active": 25, "pilot_length": 20, "training_samples": 20, "split": "first"}
CROWD = mmpgd.RayleighScenario(n_devices=500, n_active=80, pilot_length=40)


@dataclass
class Bench:
    results: str | None
    fraction: float
    channels: str | None
    umi_channels: str | None

    def run(self, sweep: mmpgd.Sweep) -> pd.DataFrame:
        sweep = replace(sweep, trials=max(2, round(self.fraction * sweep.trials)))
        with contextlib.redirect_stdout(io.StringIO()):
            return mmpgd.run(sweep, results=self.results, serial=True, mlflow=False)

    def point(self, name: str, detectors: list[str], trials: int, scenario: Any = None, **fields: Any) -> str:
        """Return amp-robust's miss rate, and its paired difference from the best of the other detectors."""
        axis = {"snr_db": [fields.pop("snr_db", 0)]}
        sweep = mmpgd.Sweep(
            name=name, scenario=scenario, axis=axis, fixed=fields, detectors=[ROBUST, *detectors], trials=trials
        )
        table = self.run(sweep).set_index("detector")
        own = table.loc[ROBUST]
        text = f"{name}: {own.p_md:.4f} ({own.p_md_low:.4f} to {own.p_md_high:.4f}), {own.trials} trials"
        if detectors:
            best = str(table.loc[detectors, "p_md"].idxmin())
            gap = mmpgd.Results(self.results).paired(name, ROBUST, best).iloc[0]
            text += f"; minus {best}: {gap.difference:+.4f} ({gap.difference_low:+.4f} to {gap.difference_high:+.4f})"
            text += "; " + ", ".join(f"{label} {table.p_md[label]:.4f}" for label in detectors)
        return text

    def errors(self) -> Iterator[str]:
        yield self.point("phase-and-angle", [], 300, **PHASE, angle_error_deg=3)
        yield self.point("phase-near-field", [], 300, **PHASE, near_fraction=1)
        yield self.point("phase-strong-sight", [], 300, **PHASE, rician_db=10, snr_db=-5)
        if self.channels:
            others = ["cwo", "phase-ml"]
            yield self.point("munich-phase", others, 300, **PHASE, channels=self.channels, rank=4, snr_db=-5)

    def umi(self) -> Iterator[str]:
        if self.umi_channels:
            yield self.point("3gpp-umi", ["cwo", "amp-map"], 300, channels=self.umi_channels, **UMI)

    def rivals(self) -> Iterator[str]:
        yield self.point("spread-15-db", OTHERS, 200, power_spread_db=7.5)
        yield self.point("crowd-40-antennas", OTHERS, 100, CROWD, n_antennas=40)
        yield self.point("crowd-25-antennas", OTHERS, 100, CROWD, n_antennas=25)
        yield self.point("angle-20-degrees", ["cwo", "phase-ml"], 100, angle_error_deg=20)

    def right(self) -> Iterator[str]:
        sweeps = [mmpgd.experiment(name, detectors=[ROBUST, "amp-map"], trials=50) for name in ("exp6", "exp8")]
        table = pd.concat(map(self.run, sweeps)).drop_duplicates(["n_devices", "near_fraction", "snr_db", "detector"])
        misses = table.groupby("detector").misses.sum()
        yield f"exp6 and exp8, {table.trials.min()} trials each: {misses[ROBUST]} misses, amp-map {misses['amp-map']}"

    def times(self) -> Iterator[str]:
        """Give its time with signatures or impulses, over that without them, on the same trials in turn."""
        detector, trials = mmpgd.detector(ROBUST), max(2, round(self.fraction * 20))
        cases: list[dict[str, Any]] = [{}, {"max_delay": 7}, {"data_bits": 3}, {"max_frequency_offset": 1}]
        cases.append({"impulse_rate": 0.02})
        seconds = np.zeros((trials + 1, len(cases)))
        for trial, case in np.ndindex(seconds.shape):
            problem = mmpgd.Scenario(**PHASE, **cases[case]).draw(trial=trial).problem
            start = time.process_time()
            detector.detect(problem)
            seconds[trial, case] = time.process_time() - start
        totals = seconds[1:].sum(0)  # The first trial loads the compiled loops.
        for fields, total in zip(cases[1:], totals[1:], strict=True):
            yield f"{fields}: {total / totals[0]:.2f} times the time, {trials} trials"

    def unknown(self) -> Iterator[str]:
        self.run(mmpgd.Sweep(name="no-k", axis={"phase_error_deg": [180]}, detectors=[ROBUST, WITHOUT_K], trials=400))
        rows = dict(list(mmpgd.Results(self.results).trials("no-k").groupby("detector")))
        own = rows[WITHOUT_K]
        yield (
            f"without K: {own.threshold_misses.sum()} misses and {own.threshold_false_alarms.sum()} false alarms; "
            f"with K: {rows[ROBUST].misses.sum()} misses; {len(own)} trials"
        )
        stated = expit(np.stack(list(own.scores)))
        active = np.stack([np.isin(np.arange(stated.shape[1]), devices) for devices in own.active])
        for low, high in ((0.1, 0.3), (0.3, 0.5), (0.5, 0.7), (0.7, 0.9), (0.1, 0.9)):
            if (chosen := (stated > low) & (stated <= high)).any():
                found = f"mean {stated[chosen].mean():.2f}, active {active[chosen].mean():.2f}"
                yield f"  {chosen.sum()} devices given {low} to {high}: {found}"


if __name__ == "__main__":
    parts = ["errors", "umi", "rivals", "right", "unknown", "times"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--fraction", "--share", type=float, default=1.0, help="the fraction of the usual trials")
    parser.add_argument("--channels", help="the file of the Munich samples")
    parser.add_argument("--umi", help="the file of the 3GPP samples")
    parser.add_argument("--results")
    options = parser.parse_args()
    for part in options.parts:
        for line in getattr(Bench(options.results, options.fraction, options.channels, options.umi), part)():
            print(line, flush=True)
