"""What the evaluators cost: in operations, and in complex numbers held at their peak."""

from mmpgd.likelihood.block_factorisation import LEAST_SIZE_TO_ELIMINATE
from mmpgd.likelihood.block_inverse import is_dense_cheaper
from mmpgd.likelihood.device_changes import BATCH_ENTRIES, MOST_KEPT_SPAN
from mmpgd.likelihood.woodbury import COLUMNS_AT_ONCE, MOST_KEPT_COLUMNS
from mmpgd.problem import Sizes
from mmpgd.system.limits import worker_memory_bytes

INTERPRETER_BYTES = 270e6
"""Python, NumPy, SciPy and Numba."""


def base_bytes(sizes: Sizes) -> float:
    """Estimate what a process holds before a detector starts its own work: a few copies of the problem."""
    N, M, L = sizes.n_devices, sizes.n_antennas, sizes.pilot_length
    of_subcarrier = N * M * (3 * sizes.rank + 10) + (4 + 4 * sizes.signatures) * N * L + 8 * L * M
    entries = sizes.samples + sizes.subcarriers * of_subcarrier + 8 * L * L + 3 * M * M
    return INTERPRETER_BYTES + 16.0 * entries


def woodbury_is_quicker(sizes: Sizes, present: int, total: int) -> bool:
    """Compare an iteration's operations, when so many of the factors' columns belong to devices at γ > 0.

    Factorising and inverting n × n costs about 5 n³. The other terms are in the same unit: passes over memory,
    Kronecker sums, Woodbury's Gram matrices and its solves for the absent columns, and its many small calls.
    """
    N, L, d = sizes.n_devices, sizes.pilot_length, sizes.span
    size = d * L if d != sizes.rank or d * L < LEAST_SIZE_TO_ELIMINATE else (d - 0.85 * (d // 4)) * L
    subspace = 5 * size**3 + (214 + 4 * sizes.basis) * (d * L) ** 2 + 4 * N * L * L
    grams = 12 * d * present * total * (total > MOST_KEPT_COLUMNS)
    return 5 * present**3 + (1000 + total - present) * present**2 + grams + 8_000_000 < subspace


def subspace_entries(sizes: Sizes) -> int:
    """Estimate the peak of ``subspace``, with the factors of two earlier candidates."""
    L, d = sizes.pilot_length, sizes.span
    return 4 * (d * L) ** 2 + sizes.n_devices * L * L // 2 + 2 * sizes.structured * d * d + 2 * sizes.basis * L * L


def woodbury_entries(sizes: Sizes, present: int) -> int:
    """Estimate the peak of ``woodbury``, when W has so many rows."""
    kept = min(sizes.structured * sizes.rank, MOST_KEPT_COLUMNS)
    return (7 * present + 4 * COLUMNS_AT_ONCE) * present // 2 + kept**2 + 3 * sizes.n_devices * sizes.structured


def evaluator_entries(evaluator: str, sizes: Sizes) -> int:
    """Estimate the peak of one of ``EVALUATORS``. It comes at the start, when every device is at γ > 0."""
    N, M, L, total = sizes.n_devices, sizes.n_antennas, sizes.pilot_length, sizes.structured * sizes.rank
    needs = {
        "subspace": subspace_entries(sizes),
        "woodbury": woodbury_entries(sizes, total),
        "cholesky": 5 * (L * M) ** 2 + 3 * N * (M * M + L * L),
    }
    if evaluator != "auto":
        return needs[evaluator]
    quicker = needs["woodbury" if woodbury_is_quicker(sizes, total, total) else "subspace"]
    fits = base_bytes(sizes) + 16 * quicker <= worker_memory_bytes()
    return quicker if fits else min(needs["subspace"], needs["woodbury"])


def device_changes_entries(sizes: Sizes) -> int:
    """Estimate the peak of ``DeviceChanges`` around the true activity, with half as many devices more for chance."""
    N, d, size = sizes.n_devices, sizes.span, sizes.span * sizes.pilot_length
    columns = min(sizes.n_active, sizes.structured, 3 * sizes.n_active * sizes.structured // (2 * N) + 3) * sizes.rank
    inverse = 3 * size**2 if is_dense_cheaper(columns, size, N) else 3 * columns**2 + columns * size
    return inverse + (N - sizes.structured) * d * d * (d <= MOST_KEPT_SPAN) + 4 * max(BATCH_ENTRIES, d * d)
