"""What the paper prints and claims. Where its words need a number, the number is in brackets, and is ours."""

import functools
import itertools
from collections.abc import Iterator

import pandas as pd

from mmpgd.experiments import verdicts
from mmpgd.experiments.verdicts import (
    STANDARD_ERRORS,
    Claim,
    Finding,
    excess,
    gap_grows,
    line,
    lines,
    printed_value,
    trend,
)
from mmpgd.experiments.wang.runtime import RUNTIME_AXES, SAME_GAMMA
from mmpgd.experiments.wang.sweeps import SWEEPS
from mmpgd.sweep.definition import PAPER_DETECTORS

MEAN_AWARE, BASELINES = PAPER_DETECTORS[:2], PAPER_DETECTORS[1:]
MISS_RATES: list[tuple[str, str, dict[str, float], float]] = [
    ("exp6", "mm-pgd", {"near_fraction": 0, "snr_db": 0}, 0.0020),
    ("exp6", "mm-pgd", {"near_fraction": 1, "snr_db": 0}, 0.0195),
    ("exp6", "cwo", {"near_fraction": 0, "snr_db": 0}, 0.0359),
    ("exp6", "cwo", {"near_fraction": 1, "snr_db": 0}, 0.2789),
    ("exp8", "mm-pgd", {"n_devices": 500, "snr_db": 5}, 0.0258),
    ("exp8", "cwo-mmle", {"n_devices": 500, "snr_db": 5}, 0.1217),
    ("exp8", "cwo", {"n_devices": 500, "snr_db": 5}, 0.3698),
]
SPEEDUPS = {  # value on the axis: (Woodbury's speed-up over Cholesky, effective rank)
    "A": {16: (8.1, 191), 32: (19.1, 198), 48: (32.5, 206), 64: (52.6, 210), 96: (86.1, 213)},
    "B": {2: (124.6, 113), 3: (73.7, 163), 4: (52.6, 212), 5: (36.7, 268), 6: (26.8, 328), 7: (20.7, 380)}
    | {8: (17.6, 416), 12: (8.5, 647), 16: (5.1, 827), 24: (2.8, 1182), 32: (1.6, 1519)},
    "C": {50: (5.0, 0), 400: (2.0, 0)},
}


def _rate(experiment: str, detector: str, point: dict[str, float], printed: float) -> Claim:
    where = ", ".join(f"{field}={value:g}" for field, value in point.items())
    return Claim(
        experiment,
        f"{detector}, {where}: {printed:.4f}",
        lambda t: printed_value(line(t, detector=detector, **point), printed),
    )


def values() -> Iterator[Claim]:
    """Yield the printed miss rates and AUCs."""
    yield from itertools.starmap(_rate, MISS_RATES)
    yield Claim("exp6", "mm-pgd, snr_db=5, highest point: below 0.0125", _below_bound)
    for rician, end, printed in ((-10, min, 0.026), (-10, max, 0.034), (0, min, 0.001), (0, max, 0.003)):
        statement = f"mm-pgd, rician_db={rician}, {'lowest' if end is min else 'highest'} point: {printed}"
        yield Claim("exp7", statement, functools.partial(_range_end, rician, end is max, printed))
    for detector, printed in (("mm-pgd", 0.9996), ("nf-cd", 0.9995)):
        yield Claim("roc", f"{detector}, AUC: {printed}", functools.partial(_auc, detector, printed))


def per_device_values() -> Iterator[Claim]:
    """Yield the printed values that tell shared scatterers from per-device ones."""
    for experiment, detector, point, printed in MISS_RATES:
        if point.get("near_fraction") == 1:
            yield _rate(f"{experiment}-per-device", detector, point, printed)


def trends() -> Iterator[Claim]:
    """Yield the claims made in words."""
    for name, sign, words in (
        ("exp1", -1, "A higher SNR helps every detector"),
        ("exp2", -1, "The mean-aware detectors improve with the Rician factor"),
        ("exp3", -1, "Every detector improves with longer pilots"),
        ("exp4", +1, "Every detector degrades with more active devices"),
        ("exp5", -1, "Every detector improves with more antennas"),
        ("exp6", +1, "Every detector degrades with the near-field fraction"),
        ("exp7", 0, ""),
        ("exp8", +1, "Every detector degrades with more devices"),
    ):
        (axis,), (panel,) = SWEEPS[name].axis, SWEEPS[name].panels
        yield Claim(
            name, "MM-PGD misses least", functools.partial(verdicts.lowest, keys=[axis, panel], rivals=BASELINES)
        )
        if sign:
            who = MEAN_AWARE if name == "exp2" else PAPER_DETECTORS
            yield Claim(name, words, functools.partial(trend, axis=axis, panel=panel, detectors=who, sign=sign))
    yield from (
        Claim(
            "exp1",
            "All near-field is harder for every detector [0 dB]",
            lambda t: trend(t, "near_fraction", None, PAPER_DETECTORS, +1, snr_db=0),
        ),
        Claim(
            "exp1",
            "The gap to CWO-MMLE grows with the near-field fraction [difference, 0 dB]",
            lambda t: gap_grows(t, "near_fraction", 0.25, 1, ratio=False, snr_db=0),
        ),
        Claim(
            "exp2",
            "The gap to CWO-MMLE shrinks under a strong line of sight [difference, 0 dB]",
            lambda t: gap_grows(t, "rician_db", 10, -10, ratio=False, snr_db=0),
        ),
        Claim(
            "exp3",
            "All detectors reach a low P_MD with long pilots [below 0.1 at L = 60, 5 dB]",
            lambda t: _all_below(t, 0.1, pilot_length=60, snr_db=5),
        ),
        Claim(
            "exp5",
            "The gap to CWO-MMLE widens with the array [ratio, 0 dB]",
            lambda t: gap_grows(t, "n_antennas", 16, 64, ratio=True, snr_db=0),
        ),
        Claim(
            "exp6",
            "All far-field, MM-PGD is on par with CWO-MMLE [0 dB]",
            lambda t: _alike(t, "cwo-mmle", "p_md", near_fraction=0, snr_db=0),
        ),
        Claim("exp6", "All near-field at 5 dB, CWO-MMLE misses several times as much [at least 3]", _several_times),
        Claim(
            "exp7",
            "At -10 dB, more scatterers help every detector",
            lambda t: trend(t, "n_scatterers", None, PAPER_DETECTORS, -1, rician_db=-10),
        ),
        Claim(
            "exp7",
            "At 0 dB, more scatterers slightly degrade the mean-aware detectors",
            lambda t: trend(t, "n_scatterers", None, MEAN_AWARE, +1, rician_db=0),
        ),
        Claim(
            "exp7",
            "At 0 dB, more scatterers help the covariance-only detectors",
            lambda t: trend(t, "n_scatterers", None, ("cwo", "cl-mp"), -1, rician_db=0),
        ),
        Claim(
            "exp8",
            "At N = 100 and 5 dB, all detectors are comparable [all below 0.05]",
            lambda t: _all_below(t, 0.05, n_devices=100, snr_db=5),
        ),
        Claim("exp8", "At N = 500, MM-PGD is below CWO-MMLE, and that below CWO", _ordering),
        Claim("angle-error", "P_MD stays on a plateau up to about 1 degree [within twice its start, 0 dB]", _plateau),
        Claim("angle-error", "P_MD then rises", lambda t: trend(t, "angle_error_deg", "snr_db", ["mm-pgd"], +1)),
        Claim("gain-error", "P_MD rises with the error", lambda t: trend(t, "gain_error_db", "snr_db", ["mm-pgd"], +1)),
        Claim(
            "power-spread", "P_MD rises with the spread", lambda t: trend(t, "power_spread_db", None, ["mm-pgd"], +1)
        ),
        Claim(
            "power-spread",
            "MM-PGD stays below CWO-MMLE",
            lambda t: verdicts.lowest(t, ["power_spread_db"], ["cwo-mmle"]),
        ),
        Claim("roc", "The AUCs of MM-PGD and NF-CD are indistinguishable", lambda t: _alike(t, "nf-cd", "auc")),
        Claim("roc", "Both are clearly above CWO-MMLE, CWO and SBL", _auc_above),
        Claim("roc", "MM-PGD is about 5.7 times as fast as NF-CD [within a factor of 2]", _nf_cd_time),
        Claim("convergence", "The objective never rises [beyond 1e-9]", _monotone),
        Claim("convergence", "About 99% of the descent is done in 25 iterations [median at least 98.5%]", _descent),
        Claim("runtime", "Woodbury is faster than Cholesky in every row", _always_faster),
        Claim("runtime", "Its speed-up grows with M", functools.partial(_speedup_trend, "A", +1)),
        Claim("runtime", "Its speed-up falls with L_n", functools.partial(_speedup_trend, "B", -1)),
        Claim("runtime", "Its speed-up falls with N", functools.partial(_speedup_trend, "C", -1)),
        Claim("runtime", "Same top K; gamma within 1e-9, and the likelihood within 1e-12", _equivalent),
    )


def speedups() -> Iterator[Claim]:
    """Yield the printed speed-ups. They depend on both programs and machines, so a factor of 2 counts as agreement."""
    for sweep, rows in SPEEDUPS.items():
        for value, (printed, rank) in rows.items():
            statement = f"Sweep {sweep}, {RUNTIME_AXES[sweep]}={value}: {printed:g}x" + f", rank {rank}" * bool(rank)
            yield Claim("runtime", statement, functools.partial(_speedup, sweep, value, printed))


def _below_bound(table: pd.DataFrame) -> Finding:
    row = max(lines(table, detector="mm-pgd", snr_db=5), key=lambda row: row["p_md"])
    line(table, detector="mm-pgd", snr_db=5, near_fraction=1)
    distance = verdicts.against_printed(row, 0.0125, 1000)
    return Finding.of(f"{verdicts.with_interval(row)}, {distance:+.1f} s.e.", distance <= STANDARD_ERRORS)


def _range_end(rician: float, highest: bool, printed: float, table: pd.DataFrame) -> Finding:
    rows = [
        line(table, detector="mm-pgd", rician_db=rician, n_scatterers=n) for n in SWEEPS["exp7"].axis["n_scatterers"]
    ]
    return printed_value(sorted(rows, key=lambda row: row["p_md"])[-highest], printed)


def _auc(detector: str, printed: float, table: pd.DataFrame) -> Finding:
    row = line(table, detector=detector)
    distance, half = verdicts.against_printed(row, printed, 500, "auc"), 1.96 * row["auc_se"]
    interval = f"{row['auc'] - half:.5f} to {min(row['auc'] + half, 1):.5f}; {row['trials']} trials"
    return Finding.of(f"{row['auc']:.5f} ({interval}), {distance:+.1f} s.e.", abs(distance) <= STANDARD_ERRORS)


def _all_below(table: pd.DataFrame, bound: float, **point: float) -> Finding:
    rates = {name: line(table, detector=name, **point)["p_md"] for name in PAPER_DETECTORS}
    above = ", ".join(f"{name} {rate:.3f}" for name, rate in rates.items() if rate >= bound)
    return Finding.of(f"all but {above}" if above else f"the highest is {max(rates.values()):.3f}", not above)


def _alike(table: pd.DataFrame, other: str, column: str, **point: float) -> Finding:
    ours, theirs = (line(table, detector=name, **point) for name in ("mm-pgd", other))
    return Finding.of(
        f"{ours[column]:.5f} and {theirs[column]:.5f}", abs(excess(ours, theirs, column)) <= STANDARD_ERRORS
    )


def _several_times(table: pd.DataFrame) -> Finding:
    ours, theirs = (line(table, detector=name, near_fraction=1, snr_db=5)["p_md"] for name in MEAN_AWARE)
    return Finding.of(f"{theirs:.4f} against {ours:.4f}", theirs >= 3 * ours)


def _ordering(table: pd.DataFrame) -> Finding:
    series = {
        snr: [line(table, detector=name, n_devices=500, snr_db=snr) for name in PAPER_DETECTORS[:3]] for snr in (0, 5)
    }
    text = "; ".join(", ".join(f"{row['p_md']:.3f}" for row in rows) + f" at {snr} dB" for snr, rows in series.items())
    return Finding(
        text, verdicts.direction([excess(b, a) for rows in series.values() for a, b in itertools.pairwise(rows)])
    )


def _plateau(table: pd.DataFrame) -> Finding:
    start, half, one = (line(table, detector="mm-pgd", snr_db=0, angle_error_deg=x)["p_md"] for x in (0, 0.5, 1))
    return Finding.of(f"{start:.4f} at 0, {half:.4f} at 0.5 and {one:.4f} at 1 degree", one <= 2 * start)


def _auc_above(table: pd.DataFrame) -> Finding:
    best, others = (
        [line(table, detector=name) for name in names] for names in (("mm-pgd", "nf-cd"), ("cwo-mmle", "cwo", "sbl"))
    )
    text = ", ".join(f"{row['detector']} {row['auc']:.4f}" for row in best + others)
    return Finding(text, verdicts.direction([excess(a, b, "auc") for a in best for b in others]))


def _nf_cd_time(table: pd.DataFrame) -> Finding:
    ours, theirs = (line(table, detector=name)["cpu_seconds"] for name in ("mm-pgd", "nf-cd"))
    return Finding.of(
        f"{theirs / ours:.1f} times: {ours:.3f} s against {theirs:.3f} s", 0.5 <= theirs / ours / 5.7 <= 2
    )


def _monotone(table: pd.DataFrame) -> Finding:
    return Finding.of(f"its largest rise is {table['largest_rise'].max():.1e}", table["largest_rise"].max() <= 1e-9)


def _descent(table: pd.DataFrame) -> Finding:
    rows = [line(table, iteration=25, n_scatterers=count) for count in (8, 24)]
    text = "; ".join(
        f"{1 - r['gap']:.1%} at L_n = {r['n_scatterers']} (least of {r['trials']} trials: {1 - r['gap_high']:.1%})"
        for r in rows
    )
    return Finding.of(text, all(row["gap"] <= 0.015 for row in rows))


def _always_faster(table: pd.DataFrame) -> Finding:
    ratios = [row["speedup"] for row in lines(table, evaluator="woodbury")]
    return Finding.of(f"{min(ratios):.1f}x to {max(ratios):.0f}x", min(ratios) > 1)


def _speedup_trend(sweep: str, sign: int, table: pd.DataFrame) -> Finding:
    rows = sorted(lines(table, evaluator="woodbury", sweep=sweep), key=lambda row: row[RUNTIME_AXES[sweep]])
    steps = [sign * (b["speedup"] - a["speedup"]) > 0 for a, b in itertools.pairwise(rows)]
    text = (
        f"from {rows[0]['speedup']:.1f}x to {rows[-1]['speedup']:.1f}x, that way in {sum(steps)} of {len(steps)} steps"
    )
    return Finding(
        text,
        verdicts.AGREES if all(steps) else verdicts.UNRESOLVED if sum(steps) > len(steps) / 2 else verdicts.DIFFERS,
    )


def _equivalent(table: pd.DataFrame) -> Finding:
    gamma, value, same = table["gamma_difference"].max(), table["value_difference"].max(), table["same_top_k"].all()
    return Finding.of(
        f"top K {'same' if same else 'not the same'}; {gamma:.0e} and {value:.0e}",
        same and gamma <= SAME_GAMMA and value <= 1e-12,
    )


def _speedup(sweep: str, value: int, printed: float, table: pd.DataFrame) -> Finding:
    row, fast = (
        line(table, sweep=sweep, evaluator=name, **{RUNTIME_AXES[sweep]: value}) for name in ("woodbury", "subspace")
    )
    text = f"{row['speedup']:.1f}x, rank {row['effective_rank']:.0f}; subspace {fast['speedup']:.0f}x"
    return Finding.of(f"{text}; {row['trials']} trials", 0.5 <= row["speedup"] / printed <= 2)
