#!/usr/bin/env python3
"""Tables of docs/measurements.md that neither the reference sweeps nor a detector's own benchmark give."""

import argparse
import contextlib
import io
import runpy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

import mmpgd
from mmpgd.detectors.suitability import warnings
from mmpgd.numerics.native import one_thread
from mmpgd.report.tables import markdown_table, rate

WARNED = ("mm-pgd", "cwo-mmle", "cwo", "cl-mp", "somp", "amp-robust")
STOP_RULES = {"cwo": "cwo:tolerance=0:sweeps=50", "sbl": "sbl:tolerance=0"}


def summary_of(sweep: mmpgd.Sweep, trials: int | None) -> pd.DataFrame:
    with contextlib.redirect_stdout(io.StringIO()):
        return mmpgd.run(replace(sweep, trials=trials or sweep.trials), serial=True, mlflow=False)


def miss_rates(summary: pd.DataFrame, fields: list[str]) -> str:
    """Return a table of P_MD and its interval, with a row for each point and a column for each detector."""
    cells = [
        f"{rate(row['p_md'])} ({rate(row['p_md_low'])} to {rate(row['p_md_high'])})" for _, row in summary.iterrows()
    ]
    table = summary.assign(cell=cells).pivot(index=fields, columns="detector", values="cell").reset_index()
    return markdown_table([f"`{name}`" for name in table.columns], table.astype(str).to_numpy().tolist())


def without_k(options: argparse.Namespace) -> Iterator[str]:
    sweep = mmpgd.Sweep(name="no-k", axis={"snr_db": [0]}, detectors=["amp-map:use_n_active=false"], trials=1000)
    row = summary_of(sweep, options.trials).iloc[0]
    counts = row.trials, row.threshold_p_md * row.active_total, row.threshold_p_fa * row.silent_total
    yield markdown_table(["Trials", "Misses", "False alarms"], [[f"{count:.0f}" for count in counts]])


def munich(options: argparse.Namespace) -> Iterator[str]:
    sweep = mmpgd.Sweep(
        name="munich",
        axis={"split": ["random", "first"]},
        panels={"power_control": [True, False]},
        fixed={"channels": options.channels, "snr_db": -5, "rank": 4},
        detectors=["mm-pgd", "cwo-mmle", "cwo", "amp-map"],
        trials=100,
    )
    yield miss_rates(summary_of(sweep, options.trials), ["power_control", "split"])


def trained(options: argparse.Namespace) -> Iterator[str]:
    sweep = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "learned_detector.py"))["sweep"]
    yield miss_rates(summary_of(sweep, options.trials), ["snr_db"])


def draws(scenario: mmpgd.Scenario | mmpgd.RayleighScenario, trials: int) -> list[mmpgd.Realization]:
    return [scenario.draw(trial=trial) for trial in range(trials)]


def with_stored_powers(drawn: mmpgd.Realization, error_db: float) -> mmpgd.Realization:
    pool, factor = drawn.problem.pool, 10 ** (error_db / 20)
    assert pool.mean is not None and pool.isotropic is not None and pool.factors is not None
    pool = replace(pool, mean=factor * pool.mean, isotropic=factor**2 * pool.isotropic, factors=factor * pool.factors)
    return replace(drawn, problem=replace(drawn.problem, pool=pool))


def misses(name: str, realizations: Sequence[mmpgd.Realization]) -> int:
    detector = mmpgd.detector(name)
    return sum(
        int((~one.active[detector.detect(one.problem).top(int(one.active.sum()))]).sum()) for one in realizations
    )


def changes(trials: int) -> Iterator[tuple[str, list[mmpgd.Realization]]]:
    for span in (10, 20, 30):
        yield f"SNR 15 dB, powers span {span} dB", draws(mmpgd.Scenario(snr_db=15, power_spread_db=span / 2), trials)
    for count in (15, 20, 40):
        yield f"SNR 10 dB, K = {count}", draws(mmpgd.Scenario(snr_db=10, n_active=count), trials)
    right = draws(mmpgd.Scenario(snr_db=5), trials)
    for error in (6, 10, -10):
        title = f"SNR 5 dB, stored powers {abs(error)} dB too {'high' if error > 0 else 'low'}"
        yield title, [with_stored_powers(one, error) for one in right]


def stale_phases(scenario: mmpgd.Scenario, trials: int) -> int:
    """Count the trials that get the warning of stale phases."""
    texts = (" ".join(warnings("mm-pgd", [one.problem], [one.active.nonzero()[0]])) for one in draws(scenario, trials))
    return sum("stale" in text for text in texts)


def behind_the_warnings(options: argparse.Namespace) -> Iterator[str]:
    trials, rows = options.trials or 6, []
    for title, cases in changes(trials):
        active = sum(int(one.active.sum()) for one in cases)
        rows.append([title, *(f"{100 * misses(name, cases) / active:.0f}" for name in WARNED)])
    yield markdown_table(["Change", *(f"`{name}`" for name in WARNED)], rows)
    scenarios = {
        "Right statistics": mmpgd.Scenario(),
        "Unknown phases": mmpgd.Scenario(phase_error_deg=180),
        "`angle_error_deg=5`": mmpgd.Scenario(angle_error_deg=5),
    }
    counts = [str(stale_phases(scenario, 10 * trials)) for scenario in scenarios.values()]
    yield markdown_table(["", *scenarios], [[f"Warnings of stale phases in {10 * trials} trials", *counts]])


def stop_rules(options: argparse.Namespace) -> Iterator[str]:
    trials = options.trials or 40
    sizes = mmpgd.RayleighScenario(n_devices=100, n_active=10, n_antennas=16, pilot_length=20)
    cases = draws(replace(sizes, snr_db=35, power_spread_db=35), trials)
    rows = [[f"`{name}`", str(misses(name, cases))] for pair in STOP_RULES.items() for name in pair]
    yield markdown_table(["Detector", f"Misses of {10 * trials} active devices"], rows)


PARTS = {
    "without-k": without_k,
    "munich": munich,
    "trained": trained,
    "warnings": behind_the_warnings,
    "stop-rules": stop_rules,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--channels", help="the file of the Munich channels")
    parser.add_argument("--trials", type=int, help="in place of the number that the manual's table has")
    given = parser.parse_args()
    if given.part == "munich" and not given.channels:
        parser.error("munich needs --channels")
    with one_thread():
        print(*PARTS[given.part](given), sep="\n\n")
