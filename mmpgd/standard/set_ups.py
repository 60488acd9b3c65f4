"""The standard benchmark: fixed set-ups from across the field, on which any detector is ranked among the built-in ones.

Each set-up is an ordinary sweep of one point. The results of the built-in detectors ship with the package, so a
released version never changes: other set-ups, another seed or other trial counts make a new version.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from mmpgd.detectors.inputs import Input
from mmpgd.scenarios import SCENARIOS
from mmpgd.scenarios.realization import Realization
from mmpgd.sweep.definition import Sweep
from mmpgd.sweep.entry import DetectorLike, Entry
from mmpgd.sweep.point import Point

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

    def refusal(self, entry: Entry) -> str | None:
        """Return the reason why a built-in detector cannot run here. Of a user's, only its trials can tell."""
        return entry.component.refusal(self._first_draw) if entry.component.states_needs else None

    @cached_property
    def _first_draw(self) -> Realization:
        return self.point().draw(0)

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


def is_set_up(sweep_name: str) -> bool:
    """Say whether a recorded sweep is one of the benchmark's set-ups."""
    return any(sweep_name == set_up.sweep_name for set_up in SET_UPS)
