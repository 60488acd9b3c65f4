"""The relaxed negative log-likelihood log|Σ| + r^H Σ⁻¹ r and its gradient, by exact evaluators.

Σ = σ² I + Σ_n γ_n R_n ⊗ s_n s_n^H          r = vec(Y) − Σ_n γ_n h_n ⊗ s_n          R_n = g_n I + F_n F_n^H
"""

from collections.abc import Callable

from mmpgd.likelihood.auto import Auto
from mmpgd.likelihood.cholesky import Cholesky
from mmpgd.likelihood.model import Evaluator, Model
from mmpgd.likelihood.rotation import rotate
from mmpgd.likelihood.subspace import Subspace
from mmpgd.likelihood.woodbury import Woodbury

EVALUATORS: dict[str, Callable[[Model], Evaluator]] = {
    "auto": lambda model: Auto(rotate(model)),
    "cholesky": Cholesky,
    "woodbury": Woodbury,
    "subspace": lambda model: Subspace(rotate(model)),
}
