"""What a detector is given, and what it returns."""

import logging
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mmpgd.numerics.arrays import Complex, Indices, Real, energy, largest
from mmpgd.numerics.estimation import learn_statistics
from mmpgd.validation import (
    NO_EXTRAS,
    InputError,
    as_array,
    as_count,
    as_indices,
    as_number,
    as_numbers,
    as_positive,
    as_scores,
    as_threshold,
    check_extras,
    check_name,
    match_name,
    set_fields,
)


class CheckedFields:
    """Gives a dataclass's constructor a helpful message for a misspelt field."""

    def __new__(cls, *_: object, **given: object) -> Self:
        for name in given:
            check_name(f"{cls.__name__} field", name, [field.name for field in fields(cls)])  # type: ignore[arg-type]
        return super().__new__(cls)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(CheckedFields):
    """What the base station stores about its N devices: their pilots, and the statistics of their channels.

    Device n has a pilot s_n of L symbols. Its channel h_n to the M antennas is Gaussian::

        h_n ~ CN(mean_n, g_n I + F_n F_n^H)

    This is the model of Wang et al., in which a far-field device has only the isotropic power g_n, and a near-field
    device only the factors F_n. A pool may hold nothing but the pilots. The arrays are copied, and are read-only.

    Args:
        pilots: S, complex (L, N).
        mean: the channels' means, complex (N, M). None is zero.
        isotropic: g, scattered power per antenna, float (N,). None is zero.
        factors: F, complex (N, M, r), zero-padded to a common r. None is zero.
        signatures: the Q sequences in which each device's pilot can arrive, complex (L, N, Q). They stand for delays,
            frequency offsets, data or the taps of a multipath channel. ``pilots`` stays the nominal sequence.
        sends: with ``"one"``, an active device sends one of its signatures, each equally likely. With ``"all"``, it
            sends all of them, each through its own independent channel with the device's statistics.
        link_gains: float (N, A), for A access points with M / A adjacent antennas each. On access point a, the
            isotropic power of device n is ``isotropic[n] * link_gains[n, a]``. Each row has a mean of 1.
        subcarriers: P. The rows of S and of Y are then P equal groups, one for each subcarrier. A device has the same
            activity and the same statistics on all of them, but a channel of its own on each.

    Raises:
        InputError: if a shape is wrong, a value is not finite, a power is negative, or a pilot is all zero.

    Examples:
        >>> Pool(pilots=np.eye(3), isotropic=[1, 1, 2]).channel_power
        array([1., 1., 2.])
    """

    pilots: Complex
    mean: Complex | None = None
    isotropic: Real | None = None
    factors: Complex | None = None
    signatures: Complex | None = None
    sends: str = "one"
    link_gains: Real | None = None
    subcarriers: int = 1

    def __post_init__(self) -> None:
        set_fields(self, pilots=as_array("pilots", self.pilots, complex, L=None, N=None))
        if self.pilots.size == 0:
            raise InputError(f"pilots is empty, with shape {self.pilots.shape}")
        zero = np.flatnonzero(~self.pilots.any(0))
        if len(zero):
            raise InputError(f"pilots: the pilot of device {zero[0]} (0-based) is all zero")
        antennas = None
        if self.mean is not None:
            set_fields(self, mean=as_array("mean", self.mean, complex, N=self.n_devices, M=None))
            antennas = self.mean.shape[1]
        if self.factors is not None:
            set_fields(self, factors=as_array("factors", self.factors, complex, N=self.n_devices, M=antennas, r=None))
        if self.isotropic is not None:
            set_fields(self, isotropic=as_array("isotropic", self.isotropic, float, N=self.n_devices))
            if self.isotropic.min() < 0:
                raise InputError(
                    f"isotropic is a power, but is negative for device {self.isotropic.argmin()} (0-based)"
                )
        set_fields(self, sends=match_name("value of sends", self.sends, ("one", "all")))
        if self.signatures is not None:
            set_fields(self, signatures=self._checked_signatures())
        elif self.sends == "all":
            raise InputError('sends="all" needs signatures')
        if self.link_gains is not None:
            set_fields(self, link_gains=self._checked_link_gains())
            if antennas is not None:
                self.check_antennas(antennas)
        set_fields(self, subcarriers=as_count("subcarriers", self.subcarriers))
        if self.subcarriers > 1:
            self._check_subcarriers()

    def _check_subcarriers(self) -> None:
        P, rows = self.subcarriers, len(self.pilots)
        if rows % P:
            raise InputError(f"pilots has {rows} rows, which {P} subcarriers cannot share equally")
        if self.signatures is not None:
            raise InputError(f"signatures and subcarriers={P} do not combine: no detector searches both")
        if len(zero := np.argwhere(~self.pilots.reshape(P, -1, self.n_devices).any(1))):
            raise InputError(
                f"pilots: the pilot of device {zero[0, 1]} is all zero on subcarrier {zero[0, 0]} (both 0-based). "
                "Every device must send on every subcarrier"
            )

    def _checked_signatures(self) -> Complex:
        signatures = as_array("signatures", self.signatures, complex, L=len(self.pilots), N=self.n_devices, Q=None)
        if signatures.size == 0:
            raise InputError(f"signatures is empty, with shape {signatures.shape}")
        if len(zero := np.argwhere(~signatures.any(0))):
            raise InputError(f"signatures: signature {zero[0, 1]} of device {zero[0, 0]} (both 0-based) is all zero")
        return signatures

    def _checked_link_gains(self) -> Real:
        gains = as_array("link_gains", self.link_gains, float, N=self.n_devices, A=None)
        if gains.size == 0:
            raise InputError(f"link_gains is empty, with shape {gains.shape}")
        if gains.min() < 0:
            raise InputError(f"link_gains are powers, but one of device {gains.min(1).argmin()} (0-based) is negative")
        means = gains.mean(1)
        worst = np.abs(means - 1).argmax()
        advice = "For the powers B, give isotropic=B.mean(1) and link_gains=B / B.mean(1, keepdims=True)."
        if abs(means[worst] - 1) > 1e-4:
            raise InputError(
                f"each row of link_gains must have a mean of 1, but that of device {worst} (0-based) has "
                f"{means[worst]:.4g}. {advice}"
            )
        if self.isotropic is None:
            raise InputError(f"link_gains scale the isotropic power, so the pool needs isotropic too. {advice}")
        return gains

    def check_antennas(self, n_antennas: int) -> None:
        """Refuse a number of antennas that the access points cannot share equally."""
        if self.link_gains is not None and n_antennas % self.link_gains.shape[1]:
            raise InputError(
                f"link_gains has {self.link_gains.shape[1]} access points, which cannot share {n_antennas} antennas "
                "equally"
            )

    @classmethod
    def from_samples(cls, *, pilots: ArrayLike, channels: ArrayLike, rank: int | None = None) -> "Pool":
        """Learn means and covariances, as low rank plus an isotropic floor.

        The mean is the sample mean. The strongest eigenvectors of a device's sample covariance give F_n, and the power
        that they leave is spread over the antennas as g_n.

        Args:
            pilots: S, complex (L, N).
            channels: complex (N, samples, M). Two samples are enough, however large M is.
            rank: the most columns of each F_n; 8 by default. It is cut to samples − 1 and to M − 1.

        Examples:
            >>> channels = np.random.default_rng(0).normal(size=(3, 10, 4))
            >>> Pool.from_samples(pilots=np.eye(3), channels=channels, rank=2).factors.shape
            (3, 4, 2)
        """
        checked = as_array("pilots", pilots, complex, L=None, N=None)
        samples = as_array("channels", channels, complex, N=checked.shape[1], samples=None, M=None)
        if samples.shape[1] < 2 or samples.size == 0:
            raise InputError(f"channels needs at least 2 samples per device, but has shape {samples.shape}")
        if (empty := np.count_nonzero(samples, axis=2) == 0).any():
            blocked = ", ".join(map(str, np.flatnonzero(empty.all(1))[:20]))
            logging.getLogger("mmpgd").warning(
                "channels: %d all-zero samples are learnt from as they are, which SampledScenario does not do.%s",
                empty.sum(),
                f" Devices with no other cannot be detected: {blocked} (0-based)." if blocked else "",
            )
        mean, isotropic, factors = learn_statistics(samples, None if rank is None else as_count("rank", rank, 0))
        return cls(pilots=checked, mean=mean, isotropic=isotropic, factors=factors)

    @property
    def n_devices(self) -> int:
        """N, the number of devices."""
        return int(self.pilots.shape[1])

    @property
    def n_signatures(self) -> int:
        """Q, the number of each device's signatures. It is 1 for a pool that has only pilots."""
        return 1 if self.signatures is None else int(self.signatures.shape[2])

    def sequences(self, signature: Indices | None) -> Complex:
        """Return the named signature of each device, (L, N), or its pilot where none is named."""
        if self.signatures is None or signature is None or self.sends == "all":
            return self.pilots
        return np.where(signature >= 0, self.signatures[:, np.arange(self.n_devices), signature], self.pilots)

    @property
    def channel_power(self) -> Real:
        """Each device's power per antenna, E‖h_n‖² / M, float (N,). It is zero without statistics."""
        power = np.zeros(self.n_devices) if self.isotropic is None else self.isotropic.copy()
        for part in (self.mean, self.factors):
            if part is not None and part.size:
                power += energy(part.reshape(self.n_devices, -1)) / part.shape[1]
        return power


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(CheckedFields):
    """One observation, and all that a detector may know about it.

    With α_n = 1 for an active device and 0 for an inactive one, the base station receives::

        Y = Σ_n α_n s_n h_n^T + W

    The pool gives each pilot s_n and the statistics of each channel h_n. The entries of the noise W are independent,
    and CN(0, σ²). A detector estimates α. With several subcarriers, this holds on each for its own rows of S and Y.

    Args:
        pool: the registered devices.
        received: Y, complex (L, M).
        noise_variance: σ², of one complex entry of W.
        n_active: K, if it is known. It may be 0.
        activity_rate: ε, the probability that a device is active, if that is known instead of K.
        extras: side information that detectors may use, such as distances. It maps names to numbers and arrays, which
            are copied and read-only.

    Raises:
        InputError: if ``received`` does not fit the pool, or a value is out of its range.

    Examples:
        >>> pool = Pool(pilots=np.eye(3))
        >>> problem = Problem(pool=pool, received=np.ones((3, 2)), noise_variance=0.1, extras={"distances": [5, 9, 2]})
        >>> problem.received.shape, problem.extras["distances"].tolist()
        ((3, 2), [5, 9, 2])
    """

    pool: Pool
    received: Complex
    noise_variance: float
    n_active: int | None = None
    activity_rate: float | None = None
    extras: Mapping[str, Any] = NO_EXTRAS

    def __post_init__(self) -> None:
        if not isinstance(self.pool, Pool):
            raise InputError(f"pool must be a Pool, not {type(self.pool).__name__}")
        spatial = self.pool.mean if self.pool.mean is not None else self.pool.factors
        antennas = None if spatial is None else spatial.shape[1]
        set_fields(
            self,
            received=as_array("received", self.received, complex, L=len(self.pool.pilots), M=antennas),
            noise_variance=as_positive("noise_variance", self.noise_variance),
            n_active=None if self.n_active is None else as_count("n_active", self.n_active, 0),
        )
        check_extras(self, Problem)
        if self.activity_rate is not None:
            set_fields(self, activity_rate=as_number("activity_rate", self.activity_rate, 0, 1))
        if self.received.size == 0:
            raise InputError(f"received is empty, with shape {self.received.shape}")
        self.pool.check_antennas(self.received.shape[1])
        if self.n_active is not None and self.n_active > self.pool.n_devices:
            raise InputError(f"n_active is {self.n_active}, but the pool has only {self.pool.n_devices} devices")

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """The shape of the channels and of their estimates: (N, M), or (N, P, M) with several subcarriers."""
        N, P, M = self.pool.n_devices, self.pool.subcarriers, self.received.shape[1]
        return (N, M) if P == 1 else (N, P, M)


def as_channels(value: object, n_devices: int, subcarriers: int | None = None, antennas: int | None = None) -> Complex:
    """Return a checked copy of channels (N, M) or (N, P, M). Those of one subcarrier always become (N, M)."""
    given = as_numbers("channels", value)
    if given.ndim != 3 and subcarriers in (None, 1):
        return as_array("channels", given, complex, N=n_devices, M=antennas)
    channels = as_array("channels", given, complex, N=n_devices, P=subcarriers, M=antennas)
    return channels[:, 0] if channels.shape[1] == 1 else channels


def check_is_problem(problem: object) -> None:
    """Refuse anything else that a detector is given."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, such as realization.problem, not {type(problem).__name__}")


@dataclass(frozen=True, eq=False)
class Detection:
    """A detector's answer: a score for each of the N devices, and how the detector came to it.

    Only the order of the scores decides the miss rate at a known K, which takes the K best-scored devices as active.
    Without K, the devices that score above a threshold are taken as active.

    Args:
        scores: float (N,), or a row or a column. A device with a larger score is more likely active. A score may be
            infinite, but not NaN.
        iterations: how many iterations, sweeps or rounds ran.
        converged: whether the detector's stop rule was met, as opposed to its budget running out.
        status: how it stopped, in a word or two.
        threshold: the detector's own rule for deciding without K; see ``decide``.
        objective: the objective at the start and after each iteration, where the detector keeps it.
        channels: the detector's own estimate of each α_n h_n, complex (N, M), if it makes one. With several
            subcarriers it is (N, P, M), and an estimate (N, M) stands for each of them.
        signature: the signature that each device has most likely sent, int (N,): an index from 0 into the last axis
            of ``Pool.signatures``, or -1 where the detector names none.
        extras: what else the detector reports, for your own metrics. It maps names to numbers and arrays.

    Examples:
        >>> detection = Detection([0.2, 0.9, 0.2, 0.7], threshold=0.5)
        >>> detection.top(3).tolist(), detection.decide().tolist()
        ([1, 3, 0], [1, 3])
    """

    scores: Real
    _: KW_ONLY
    iterations: int = 0
    converged: bool = True
    status: str = ""
    threshold: float | None = None
    objective: Real | None = None
    channels: Complex | None = None
    signature: Indices | None = None
    extras: Mapping[str, Any] = NO_EXTRAS

    def __post_init__(self) -> None:
        set_fields(
            self,
            scores=as_scores("scores", self.scores),
            iterations=as_count("iterations", self.iterations, 0),
            converged=bool(self.converged),
            status=str(self.status) or ("converged" if self.converged else "iteration-limit"),
            threshold=None if self.threshold is None else as_threshold(self.threshold),
        )
        check_extras(self, Detection)
        if self.channels is not None:
            set_fields(self, channels=as_channels(self.channels, len(self.scores)))
        if self.signature is not None:
            set_fields(self, signature=as_indices("signature", self.signature, len(self.scores)))

    def top(self, count: int) -> Indices:
        """Return the indices of the best-scored devices, best first. Ties go to the lower index."""
        count = as_count("count", count, 0)
        if count > len(self.scores):
            raise InputError(f"count is {count}, but there are only {len(self.scores)} devices")
        return largest(self.scores, count)

    def decide(self, threshold: float | None = None) -> Indices:
        """Return the devices that score above a threshold, best first. The default is the detector's own."""
        threshold = self.threshold if threshold is None else as_threshold(threshold)
        if threshold is None:
            raise InputError("threshold is needed: this detection has none of its own")
        return self.top(int((self.scores > threshold).sum()))


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """The dimensions of a scenario's problems, from which memory is estimated.

    Args:
        rank: r, the columns of each F_n.
        structured: how many devices have factors.
        span: d, the dimension that all factors span together.
        basis: the dimension of the space that the matrices F_n F_n^H span.
        samples: the complex numbers that the scenario itself holds while it draws.
        signatures: Q, the signatures of each device. ``pilot_length`` is their length, with the largest delay.
        sends_all: whether a device sends all its signatures, and not one.
        access_points: A, the columns of the link gains.
        subcarriers: P. ``pilot_length`` counts the rows of one.
    """

    n_devices: int
    n_active: int
    n_antennas: int
    pilot_length: int
    rank: int = 0
    structured: int = 0
    span: int = 0
    basis: int = 0
    samples: int = 0
    signatures: int = 1
    sends_all: bool = False
    access_points: int = 1
    subcarriers: int = 1
