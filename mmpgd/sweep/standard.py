"""The standard benchmark: fixed set-ups from across the field, on which any detector is ranked among the built-in ones.

Each set-up is an ordinary sweep of one point. The results of the built-in detectors ship with the package, so a
released version never changes: other set-ups, another seed or other trial counts make a new version.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mmpgd.detectors.inputs import Input
from mmpgd.scenarios import SCENARIOS
from mmpgd.sweep.definition import MOST_TRIALS, Sweep
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.unique_labels import with_own_labels
from mmpgd.validation import InputError, as_count, as_number, set_fields

NAME, VERSION = "standard", "v1"
FULL_NAME = f"{NAME}-{VERSION}"
TITLE = "Your detectors, ranked among the built-in ones"
SEED = 1000
"""It is not the default seed 0, on which detectors are developed."""

FAILURES_TO_GIVE_UP = 5
"""A detector whose first so many trials of a set-up all fail cannot run there."""


class SetUpSweep(Sweep):
    """The sweep of one set-up. A detector that cannot run there costs only a few trials."""

    failures_to_give_up: ClassVar[int] = FAILURES_TO_GIVE_UP


@dataclass(frozen=True)
class SetUp:
    """One operating point of the benchmark.

    Args:
        scenario: the name of a built-in scenario.
        fields: those that are not at that scenario's defaults.
        given: what its problems hold beside the pilots, the received signal and the noise variance.
        trials: the default count, which is also that of the shipped results.
    """

    name: str
    title: str
    scenario: str
    fields: Mapping[str, Any]
    given: tuple[str, ...]
    trials: int = 200

    @property
    def sweep_name(self) -> str:
        """The name under which a results folder records it."""
        return f"{FULL_NAME}.{self.name}"

    def told(self, used: Input = ~Input.NOTHING) -> str:
        """Say which of the parts that a detector uses it finds here.

        >>> SET_UPS[0].told(Input.NOISE), SET_UPS[1].told()
        ('pilots, noise', 'pilots, noise, K, gains')
        """
        words = [*used.words(), *["activity rate"] * (Input.K in used)]
        return ", ".join(["pilots", *(one for one in ("noise", *self.given) if one in words)])

    def point(self) -> Point:
        """Return its scenario, with the benchmark's seed."""
        return Point(SCENARIOS[self.scenario](**self.fields), SEED)

    def sweep(self, detectors: Sequence[DetectorLike], trials: int | None = None) -> Sweep:
        """Return it as a sweep of some detectors."""
        return SetUpSweep(
            name=self.sweep_name,
            title=self.title,
            scenario=self.scenario,
            fixed=self.fields,
            detectors=detectors,
            trials=trials or self.trials,
            seed=SEED,
        )


def _sizes(N: int, K: int, M: int, L: int) -> dict[str, int]:
    return {"n_devices": N, "n_active": K, "n_antennas": M, "pilot_length": L}


_GAINS = ("K", "gains")
_STATISTICS = (*_GAINS, "means", "covariances")
_UNKNOWN_PHASES = {"phase_error_deg": 180}
_UNEQUAL = {"snr_db": -7.5, "power_spread_db": 7.5}

SET_UPS = (
    SetUp("paper", "The paper's default point, with near- and far-field devices", "mixed-field", {}, _STATISTICS),
    SetUp("rayleigh", "Rayleigh fading with equal powers", "rayleigh", {"n_antennas": 16, "snr_db": -5}, _GAINS),
    SetUp(
        "unequal-powers",
        "Rayleigh fading with gains from -15 to 0 dB (Marata et al.)",
        "rayleigh",
        _sizes(1000, 30, 10, 64) | _UNEQUAL,
        _GAINS,
    ),
    SetUp(
        "crowded",
        "Rayleigh fading with twice as many active devices as pilot symbols",
        "rayleigh",
        {"n_active": 60, "n_antennas": 32},
        _GAINS,
    ),
    SetUp(
        "unknown-phase",
        "The paper's point, with a wrong phase in every stored line of sight",
        "mixed-field",
        _UNKNOWN_PHASES,
        _STATISTICS,
    ),
    SetUp(
        "partial-csi",
        "Channels that are known in part, and only up to a phase (Callebaut et al.)",
        "partial-csi",
        {"snr_db": -6.67, "csi_error": 0.7, "n_antennas": 64},
        ("activity rate", "gains", "means"),
    ),
    SetUp(
        "delays",
        "Delays of up to 4 symbols (Wang, Liu and Liu)",
        "rayleigh",
        _sizes(200, 90, 6, 100) | {"max_delay": 4, "snr_db": -6, "pilots": "iid-gaussian"},
        (*_GAINS, "signatures"),
    ),
    SetUp(
        "frequency-offsets",
        "Offsets of up to half a cycle, at the paper's point with unknown phases",
        "mixed-field",
        _UNKNOWN_PHASES | {"max_frequency_offset": 0.5},
        (*_STATISTICS, "signatures"),
    ),
    SetUp(
        "multipath",
        "Two taps, with the pilot on subcarriers",
        "rayleigh",
        _sizes(200, 15, 8, 64) | {"snr_db": -10, "n_taps": 2},
        (*_GAINS, "signatures"),
    ),
    SetUp(
        "impulses",
        "Noise that is 20 dB stronger on 2% of the samples (Wang, Ollila and Vorobyov)",
        "rayleigh",
        _sizes(1000, 10, 30, 30) | _UNEQUAL | {"impulse_rate": 0.02, "impulse_db": 20},
        _GAINS,
    ),
    SetUp(
        "cell-free",
        "20 access points of 2 antennas (Ganesan et al.)",
        "cell-free",
        {"pilot_length": 20},
        ("activity rate", "gains", "link gains"),
    ),
    SetUp(
        "pilots-alone",
        "The paper's cell without any statistics: 50 slots to learn from, then 5 that are scored",
        "mixed-field",
        _UNKNOWN_PHASES | {"statistics": "none", "warmup_slots": 50, "n_slots": 5},
        ("K", "earlier slots"),
        trials=40,
    ),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Standard:
    """A run of the standard benchmark, as ``mmpgd.experiment("standard", ...)`` returns it.

    Args:
        detectors: those to rank among the built-in ones, in any form that ``Sweep`` takes.
        trials: in every set-up. By default each has its own count.
    """

    name: ClassVar[str] = NAME
    detectors: Sequence[DetectorLike] = ()
    trials: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.detectors, str | os.PathLike) or not isinstance(self.detectors, Iterable):
            raise InputError(f"detectors needs a list, not {self.detectors!r}")
        set_fields(self, detectors=tuple(self.detectors))
        self.entries()
        if self.trials is not None:
            as_number("trials", self.trials, 1, MOST_TRIALS)
            set_fields(self, trials=as_count("trials", self.trials))

    def entries(self) -> list[Entry]:
        """Identify the detectors, as their code and options are now."""
        return with_own_labels(map(Entry.of, self.detectors))

    @classmethod
    def of(cls, **arguments: Any) -> "Standard":
        """Take ``Sweep``'s arguments, and refuse those that would change the set-ups."""
        if arguments.get("seed") == SEED:
            del arguments["seed"]
        refuse_changes(name for name in arguments if name not in ("detectors", "trials"))
        return cls(**arguments)


def refuse_changes(given: Iterable[str]) -> None:
    """Refuse these arguments or flags, if there are any."""
    if names := list(given):
        raise InputError(
            f"the standard benchmark does not take {', '.join(names)}. Its set-ups and its seed {SEED} are fixed, so "
            "that the shipped results hold. Choose the detectors and the number of trials, or run a sweep of your own."
        )


def is_set_up(sweep_name: str) -> bool:
    """Say whether a recorded sweep is one of the benchmark's set-ups."""
    return any(sweep_name == set_up.sweep_name for set_up in SET_UPS)
