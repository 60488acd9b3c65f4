"""Huber's loss on the columns of Y, which ``rcwo`` and ``rcl-mp`` share (Wang, Ollila and Vorobyov, arXiv 2505.15555).

With C = σ² I + Σ γ_n s_n s_n^H, the cost is log det C + Σ_m ρ(y_m^H C⁻¹ y_m) / (B M). Here ρ(t) is t up to c, and
c (log(t / c) + 1) above it, so that an antenna has the weight u(t) = min(1, c / t). With one device out of C, put
a = s^H C⁻¹ s, q_m = y_m^H C⁻¹ y_m and v_m = |y_m^H C⁻¹ s|². That device's power is a fixed point of

    x ← (Σ_m u(q_m − x v_m / (1 + x a)) v_m / (B M) − a) / a².
"""

import numpy as np
from scipy import special

from mmpgd.numerics.arrays import energy
from mmpgd.problem import Problem

QUANTILE = 0.9
"""The fraction of Gaussian columns that keep their full weight."""
REPEATS = 10
"""The most repeats of the fixed-point step."""
PRECISION = 0.005
"""The change of x, absolute in ``rcwo`` and relative in ``rcl-mp``, that ends those repeats."""


def huber_constants(pilot_length: int) -> tuple[float, float]:
    """Return the corner c of the loss, and the factor B that makes the estimate consistent under Gaussian noise."""
    corner = float(special.gammaincinv(pilot_length, QUANTILE))
    return corner, float(special.gammainc(pilot_length + 1, corner)) + (1 - QUANTILE) * corner / pilot_length


def power_unit(problem: Problem) -> float:
    """Return the power that the authors' absolute constants take as 1.

    Their pilot entries and their noise have a power of about 1, and a problem in such units is taken as it is. In any
    other, such as one with unit-norm pilots or physical gains, the unit is the power that gives 0 dB on a symbol.
    """
    entry_power = float(np.mean(energy(problem.pool.pilots))) / problem.pool.n_devices
    as_the_authors = 0.5 < entry_power < 2 and 0.01 <= problem.noise_variance <= 100
    return 1.0 if as_the_authors else problem.noise_variance / entry_power
