"""How many complex numbers the evaluators hold at their peak."""

from mmpgd.likelihood.auto import LARGEST_GRAM
from mmpgd.problem import Sizes


def evaluator_entries(evaluator: str, sizes: Sizes) -> int:
    """Estimate the peak of one of ``EVALUATORS``."""
    N, M, L, d = sizes.n_devices, sizes.n_antennas, sizes.pilot_length, sizes.span
    columns = sizes.structured * sizes.rank
    subspace = 3 * (d * L) ** 2 + N * L * L // 2 + 3 * sizes.structured * d * d + sizes.basis * L * L
    return {
        "subspace": subspace,
        "auto": subspace + 5 * columns**2 * (columns <= max(LARGEST_GRAM, d * L)) if sizes.structured else 2**20,
        "woodbury": 5 * columns**2,
        "cholesky": 5 * (L * M) ** 2 + 3 * N * (M * M + L * L),
    }[evaluator]


def effects_entries(sizes: Sizes) -> int:
    """Estimate the peak of ``Effects`` around the true activity."""
    columns = min(sizes.n_active, sizes.structured) * sizes.rank
    return 3 * columns**2 + 3 * columns * sizes.span * sizes.pilot_length + 2**22
