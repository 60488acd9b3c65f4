"""The compiled loop that takes all sites of a device out of the cavity of each of its signatures.

A device sends only one of its Q signatures. So the cavity r_q = x_q + CN(0, T_q) of signature q must not count the
device's other signatures as interference. With the letters of ``cavities.py``, and with A and E formed from the other
devices' sites alone, it is

    T_q = 1 / (s_q^H A⁻¹ s_q)          r_q = T_q (s_q^H A⁻¹ E)^T, of shape (M,).

The loop gets there from the A⁻¹ of all sites, by one rank-one update for each of the device's sites.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, Real
from mmpgd.numerics.native import compiled


@compiled
def remove_device_sites(
    bounds: Indices,
    with_site: Mask,
    pilots_h: Complex,
    solved: Complex,
    precision: Real,
    variance: Real,
    group: int,
    coordinates: tuple[int, int],
    means: Complex,
    observed: Complex,
    noise: Real,
) -> None:
    """Overwrite one group's r and T. ``solved`` has A⁻¹ s of each column with a site.

    With G = S^H A⁻¹ S and u = S^H A⁻¹ E on one device's columns, taking out site j adds G_qj (μ_j + v_j u_j) / δ to
    u_q, and G_qj G_jp v_j / δ to G_qp, where δ = 1 − v_j G_jj.
    """
    (first, end), done = coordinates, 0
    for n in range(len(bounds) - 1):
        start, count = bounds[n], bounds[n + 1] - bounds[n]
        own = np.flatnonzero(with_site[start : start + count])
        done += len(own)
        if len(own) == 0:
            continue
        G, diagonal = np.zeros((len(own), count), np.complex128), precision[start : start + count, group].copy()
        u, step = np.empty((count, end - first), np.complex128), np.empty(end - first, np.complex128)
        for q in range(count):
            for m in range(first, end):
                u[q, m - first] = (observed[start + q, m] - means[start + q, m]) * diagonal[q]
            for i in range(len(own)):
                for k in range(pilots_h.shape[1]):
                    G[i, q] += pilots_h[start + q, k] * solved[done - len(own) + i, k]
        for i, j in enumerate(own):
            v = variance[start + j, group]
            scale = 1 / max(1 - v * diagonal[j], 1e-14)
            for m in range(first, end):
                step[m - first] = (means[start + j, m] + v * u[j, m - first]) * scale
            for q in range(count):
                for m in range(end - first):
                    u[q, m] += G[i, q] * step[m]
                diagonal[q] += (G[i, q].real ** 2 + G[i, q].imag ** 2) * v * scale
                for later in range(i + 1, len(own)):
                    G[later, q] += G[i, q] * G[i, own[later]].conjugate() * (v * scale)
        for q in range(count):
            noise[start + q, group] = 1 / diagonal[q]
            for m in range(first, end):
                observed[start + q, m] = u[q, m - first] * (1 / diagonal[q])
