"""The tables of docs/measurements.md that follow from the summaries in ``reference/``."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mmpgd.report.tables import markdown_table, rate

REFERENCE = Path(__file__).with_name("reference")
OUT_OF_STEP = [
    ("Frequency offsets within ±1 cycle", "frequency-offset", "max_frequency_offset == 1"),
    ("Delays of up to 2 symbols", "delay", "max_delay == 2 and max_frequency_offset == 0 and impulse_rate == 0"),
    ("10% of the symbols at +20 dB", "impulses", "impulses == 'symbol' and impulse_rate == 0.1 and impulse_db == 20"),
    ("2% of the samples at +25 dB", "impulses", "impulses == 'sample' and impulse_rate == 0.02 and impulse_db == 25"),
    (
        "±0.5 cycle, delays of up to 2, and those samples",
        "delay",
        "max_delay == 2 and max_frequency_offset == 0.5 and impulse_rate == 0.02",
    ),
    ("Four taps", "multipath", "n_taps == 4"),
]


def _summary(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / f"{name}.csv")


def _with_interval(row: pd.Series, metric: str = "p_md") -> str:
    return f"{rate(row[metric])} ({rate(row[f'{metric}_low'])} to {rate(row[f'{metric}_high'])})"


def _clearly_better(detector: str) -> Iterator[list[str]]:
    for sweep, rows in _summary("paired").query("first == @detector").groupby("sweep", sort=False):
        trials = " to ".join(map(str, sorted({rows["trials"].min(), rows["trials"].max()})))
        better = rows[rows["difference_low"] > 0]["second"].value_counts()
        named = ", ".join(f"`{name}` at {count}" for name, count in better.items())
        yield [f"`{sweep}`", str(len(rows)), trials, named or "None"]


def amp_map() -> str:
    both = pd.concat(map(_summary, ("exp6", "exp8")))
    both = both.drop_duplicates(["n_devices", "near_fraction", "snr_db", "detector"])
    rows = []
    for where, chosen, other in [
        ("Default point", both.query("n_devices == 200 and near_fraction == 0.5 and snr_db == 0"), "mm-pgd"),
        ("All near-field, 0 dB", both.query("near_fraction == 1 and snr_db == 0"), "mm-pgd"),
        (f"The {sum(both['detector'] == 'genie')} points of exp6 and exp8", both, "genie"),
    ]:
        sums = chosen.groupby("detector")[["trials", "misses"]].sum()
        (trials, ours), theirs = sums.loc["amp-map"], sums.loc[other, "misses"]
        rows.append([where, f"{trials:,}", f"{ours:,}", f"`{other}`: {theirs:,}", f"{ours / theirs:.2f}"])
    pairs = _summary("paired").query("first == 'amp-map' and second == 'mm-pgd'")
    worse = pairs[pairs["difference"] > 0]["sweep"].value_counts(sort=False)
    return (
        f"{markdown_table(['Where', 'Trials', 'Misses', 'Compared with', 'Ratio'], rows)}\n\n"
        f"Of the {len(pairs)} points at which both have run, it misses more than MM-PGD at "
        f"{', '.join(f'{count} of `{name}`' for name, count in worse.items()) or 'none'}."
    )


def out_of_step() -> str:
    rows = []
    for where, sweep, query in OUT_OF_STEP:
        point = _summary(sweep).query(query).set_index("detector")
        ours = point.loc["amp-robust"]
        best = point[~point.index.str.contains("^amp-|genie")].sort_values("p_md").iloc[0]
        theirs = [f"`{best.name}`: {rate(best['p_md'])}", str(best["trials"])]
        rows.append([where, f"`{sweep}`", _with_interval(ours), str(ours["trials"]), *theirs])
    return markdown_table(["Where", "Sweep", "`amp-robust`", "Trials", "Best other", "Trials"], rows)


def robust_paired() -> str:
    header = ["Sweep", "Comparisons", "Trials a point", "Detectors that miss clearly less"]
    return markdown_table(header, _clearly_better("amp-robust"))


def _along(summary: pd.DataFrame, axis: str, metric: str) -> str:
    rows = [
        [f"`{str(detector).partition(':')[0]}`", *(_with_interval(row, metric) for _, row in own.iterrows())]
        for detector, own in summary.sort_values(axis).groupby("detector")
    ]
    table = markdown_table([f"`{axis}`", *(f"{value:g}" for value in sorted(summary[axis].unique()))], rows)
    first, count = summary["warmup_slots"].iloc[0], summary["n_slots"].iloc[0]
    return f"{table}\n\nEach is `{metric}` over slots {first} to {first + count} of {summary['trials'].min()} cells."


def mobility() -> str:
    return _along(_summary("mobility"), "move_rate", "p_md")


def load() -> str:
    return _along(_summary("load").query("detector.str.startswith('amp-online')"), "load_swing", "threshold_p_fa")
