"""A file of observations, as problems in standard units."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmpgd.files.containers import SIZE_LIMIT_GB, opened
from mmpgd.files.covariances import split_covariances
from mmpgd.files.layouts import LAYOUTS, arrange, parse_layouts
from mmpgd.files.names import SPELLINGS, TEXTS, find
from mmpgd.files.subcarriers import fold_subcarriers
from mmpgd.files.variables import Value, as_text
from mmpgd.numerics.arrays import Real, energy
from mmpgd.problem import Pool, Problem
from mmpgd.validation import InputError, as_array, as_count, as_positive, match_name

SCALARS = ("noise_variance", "n_active", "activity_rate", "subcarriers")


def load_problems(
    path: str | os.PathLike[str],
    *,
    layouts: Mapping[str, str] | None = None,
    size_limit_gb: float = SIZE_LIMIT_GB,
    as_slots: bool = False,
) -> list[Problem]:
    """Read a NumPy, MATLAB, Octave or HDF5 file that holds one observation, or a stack of them.

    The file needs ``received`` or ``Y`` (L, M), ``pilots`` or ``S`` (L, N), and ``noise_variance`` or ``sigma2``. The
    page "Your observation" of the manual lists the other arrays that it may hold.

    The problems have channels of unit mean power per antenna, and pilots of unit energy per subcarrier. That changes no
    likelihood ratio, and makes the detectors whose constants assume those units independent of the file's units.

    Args:
        path: the file.
        layouts: the axes of arrays whose sizes leave them open, such as ``{"mean": "MN"}``.
        size_limit_gb: the largest array that is read.
        as_slots: give all observations the scale of the first, as a receiver that learns from them needs. Otherwise
            each has its own, if the file has no channel statistics.

    Returns:
        One problem for each observation. They all have the same pool.

    Raises:
        InputError: if the file cannot be read, lacks an array, or has arrays that do not fit together.

    Examples:
        >>> import tempfile
        >>> with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        ...     np.savez(file.name, Y=np.ones((4, 2)), S=np.ones((4, 6)), sigma2=0.1)
        ...     [problem.received.shape for problem in load_problems(file.name)]
        [(4, 2)]
    """
    with opened(path, as_positive("size_limit_gb", size_limit_gb)) as variables:
        values, unused = find(variables, [*LAYOUTS, *SCALARS, *TEXTS], ["received", "pilots", "noise_variance"])
    answers = {"active", "signature"} if "signatures" in values else {"active"}  # as ``mmpgd sample`` writes them
    if unused := [name for name in unused if name not in answers]:
        logging.getLogger("mmpgd").warning("Not used from %s: %s", path, ", ".join(unused[:40]))
    try:
        roles = {spelling: role for role in LAYOUTS for spelling in SPELLINGS[role]}
        texts = {role: str(as_text(values.pop(role)[1])) for role in TEXTS if role in values}
        stated = [*parse_layouts(texts.get("mmpgd_layout", "")).items(), *(layouts or {}).items()]
        chosen = {roles[match_name("array for a layout", name, roles)]: axes for name, axes in stated}
        return _problems(values, chosen, texts.get("sends"), as_slots=as_slots)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _problems(
    values: dict[str, tuple[str, Value]], layouts: dict[str, str], sends: str | None, *, as_slots: bool
) -> list[Problem]:
    arrays, rounding = {}, 1e-14
    for role, (name, value) in values.items():
        cells = value if isinstance(value, list) else [value]
        if role == "covariance" and any(np.asarray(cell).dtype in (np.float32, np.complex64) for cell in cells):
            rounding = 2e-7
        label = role if name == role else f"{name} ({role})"
        if isinstance(value, list):
            value = _stacked(label, role, value)
            if role in LAYOUTS and role not in ("pilots", "signatures", "link_gains"):
                layouts[role] = LAYOUTS[role][0]
        if value.size or role in ("received", "pilots", "noise_variance"):  # MATLAB's [] means "not given"
            axes = dict.fromkeys(f"axis{axis}" for axis in range(value.ndim))
            kind = float if role in (*SCALARS, "isotropic", "link_gains") else complex
            arrays[role] = as_array(label, np.atleast_1d(value), kind, **(axes or {"axis0": None}))
    scalars = {role: arrays.pop(role, np.array([None])).ravel() for role in SCALARS}
    floor = None
    if "isotropic" in arrays:
        arrays["isotropic"] = arrays["isotropic"].squeeze()
        floor = arrays.pop("isotropic") if arrays["isotropic"].ndim == 0 else None
    if arrays["pilots"].ndim == 3 and isinstance(values["received"][1], list):
        layouts["received"] = "PLM"
    arrays = arrange(arrays, layouts)
    P = fold_subcarriers(arrays, scalars)
    if floor is not None:
        arrays["isotropic"] = np.full(arrays["pilots"].shape[1], floor)
    stack = arrays.pop("received")
    if len(stack) == 0:
        raise InputError("received holds no observation")
    if stack.any() and not stack.imag.any():
        logging.getLogger("mmpgd").warning(
            "The received signal is real, and is used as that of %d symbols and %d antennas. If two halves of an axis "
            "are the real and the imaginary parts, save them as complex numbers.",
            *stack.shape[1:],
        )
    for role, given in scalars.items():
        if len(given) not in (1, len(stack)):
            raise InputError(
                f"{role} must have one value, or one for each of {len(stack)} observations, not {len(given)}"
            )
    if "covariance" in arrays:
        if "factors" in arrays:
            raise InputError("give factors or covariance, not both")
        arrays["isotropic"], arrays["factors"] = split_covariances(
            arrays.pop("covariance"), arrays.get("isotropic"), rounding
        )

    if "link_gains" in arrays and "isotropic" not in arrays:
        arrays["isotropic"], arrays["link_gains"] = _split_powers(arrays["link_gains"])
    if sends is None and "signatures" in arrays and arrays["signatures"].shape[2] > 1:
        logging.getLogger("mmpgd").warning(
            "Each active device is taken to send one of its signatures. For a channel's taps, add sends = 'all'."
        )

    pool, scale = _in_standard_units(Pool(**arrays, sends=sends or "one", subcarriers=P))
    problems = []
    each = (np.resize(given, len(stack)) for given in scalars.values())
    for received, variance, count, rate in zip(stack, *each, strict=True):
        variance, K = as_positive("noise_variance", variance), None if count is None else as_count("n_active", count, 0)
        # Without statistics, the power of an active device is estimated from the observation.
        signal = max(float(energy(received).sum()) / received.shape[1] - len(received) * variance, variance)
        power = scale or signal / (P * (K or 1))
        scale = power if as_slots else scale
        received, variance = received / power**0.5, variance / power
        problems.append(Problem(pool=pool, received=received, noise_variance=variance, n_active=K, activity_rate=rate))
    return problems


def _split_powers(powers: Real) -> tuple[Real, Real]:
    """Turn each device's power at each access point into its mean power, and link gains with a mean of 1."""
    means = np.abs(powers).mean(1)
    return means, np.divide(powers, means[:, None], out=np.ones(powers.shape), where=means[:, None] > 0)


def _stacked(label: str, role: str, cells: list[NDArray[Any]]) -> NDArray[Any]:
    """Stack a cell array along a new first axis. Empty cells are zero, and factors are padded with zero columns."""
    if any(not isinstance(cell, np.ndarray) or cell.dtype.kind not in "biufc" for cell in cells):
        raise InputError(f"every cell of {label} must be an array of numbers")
    by_subcarrier = role == "pilots" and all(cell.ndim == 2 and min(cell.shape) > 1 for cell in cells)
    if role not in ("covariance", "factors", "received", "signatures") and not by_subcarrier:
        cells = [cell.ravel() for cell in cells]
    shapes = {cell.shape for cell in cells if cell.size}
    if len({(len(shape), shape[0]) if role == "factors" else shape for shape in shapes}) > 1:
        raise InputError(f"the cells of {label} differ in shape: {sorted(shapes)[:4]}")
    stack = np.zeros((len(cells), *max(shapes, default=(0,))), dtype=complex)
    for layer, cell in zip(stack, cells, strict=True):
        if cell.size:
            layer[..., : cell.shape[-1]] = cell
    return stack


def _in_standard_units(pool: Pool) -> tuple[Pool, float]:
    """Move the pilots' norms into the channels, and divide by the mean channel power, which is returned too."""
    norm = np.linalg.norm(pool.pilots, axis=0) / pool.subcarriers**0.5
    power = float((pool.channel_power * norm**2).mean())
    gain = norm / (power or 1) ** 0.5
    scaled = replace(
        pool,
        signatures=None if pool.signatures is None else pool.signatures / norm[:, None],
        pilots=pool.pilots / norm,
        mean=None if pool.mean is None else pool.mean * gain[:, None],
        isotropic=None if pool.isotropic is None else pool.isotropic * gain**2,
        factors=None if pool.factors is None else pool.factors * gain[:, None, None],
    )
    return scaled, power
