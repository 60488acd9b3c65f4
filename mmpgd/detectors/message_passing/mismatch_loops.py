"""The compiled loops of ``mismatch_prior.py``, which has the formulas and the shapes.

``places`` gives each device's index among the devices that have factors, or −1 if it has none, and ``ranks`` how
many it has. The amplitudes lie symmetrically around 1, which is the only one of a ``learnt`` profile.
"""

import numpy as np

from mmpgd.numerics.arrays import Complex, Indices, Mask, Real
from mmpgd.numerics.native import compiled


@compiled
def gaussian_terms(
    rows: Indices,
    devices: Indices,
    places: Indices,
    ranks: Indices,
    learnt: Mask,
    amplitudes: Real,
    floors: Real,
    kept: Real,
    ramp_prior: Real,
    noise: Real,
    snr: Real,
    along: Complex,
    rest: Complex,
    mean: Complex,
    ramps: Complex,
    factors_h: Complex,
    factors_along: Complex,
    gram: Complex,
    means_along: Complex,
    means_rest: Real,
    overlap: Complex,
) -> tuple[Real, Complex, Real, Complex]:
    """Return the fields of ``Terms``."""
    D, r, shape = along.shape[1], gram.shape[1], (len(devices), len(amplitudes))
    base, roots = np.empty(shape), np.empty((*shape, r, r), np.complex128)
    z, q = np.empty((*shape, ramp_prior.shape[1]), np.complex128), np.empty((*shape, ramp_prior.shape[1]))
    diagonal, C, scaled = np.empty(D + 1), np.empty((r, r), np.complex128), np.empty((r, D), np.complex128)
    matched, product = np.empty(r, np.complex128), np.empty(r, np.complex128)
    M, with_factors, with_means = rest.shape[1], np.empty(r, np.complex128), np.empty(len(ramps), np.complex128)
    turned = np.empty(M, np.complex128)

    def dot(first: Complex, second: Complex) -> complex:
        real = imaginary = 0.0
        for m in range(len(first)):
            real += first[m].real * second[m].real - first[m].imag * second[m].imag
            imaginary += first[m].real * second[m].imag + first[m].imag * second[m].real
        return complex(real, imaginary)

    for i, n in enumerate(devices):
        row, place = rows[i], places[n]
        for a in range(ranks[n]):
            with_factors[a] = dot(factors_h[place, a], rest[row])
        for m in range(M):
            turned[m] = mean[n, m] * rest[row, m].conjugate()
        for ramp in range(len(ramps)):
            if ramp_prior[n, ramp] > -np.inf:
                with_means[ramp] = dot(ramps[ramp], turned).conjugate()
        for j, u in enumerate(amplitudes):
            if learnt[n] and j != len(amplitudes) // 2:
                continue
            f, root = u * u * kept[n], roots[i, j]
            rank, total, determinant = ranks[n] if f > 0 else 0, 0.0, 1.0
            for k in range(D + 1):
                floor = u * u * floors[n, k]
                diagonal[k] = 1 / (noise[row, k] + floor)
                total += snr[row, k] * floor * diagonal[k]
                determinant *= noise[row, k] * diagonal[k] if k < D else 1.0
            total += (M - D) * np.log(noise[row, D] * diagonal[D])
            for a in range(rank):  # row a of C and of its inverse, and entry a of C⁻¹ F^H (T + floor)⁻¹ r
                product[a] = diagonal[D] * with_factors[a]
                for k in range(D):
                    scaled[a, k] = diagonal[k] * factors_along[place, k, a].conjugate()
                    product[a] += scaled[a, k] * along[row, k]
                for b in range(a + 1):
                    entry = diagonal[D] * gram[place, a, b]
                    for k in range(D):
                        entry += scaled[a, k] * factors_along[place, k, b]
                    entry *= f
                    for k in range(b):
                        entry -= C[a, k] * C[b, k].conjugate()
                    C[a, b] = entry * root[b, b].real if b < a else np.sqrt(max(1 + entry.real, 1.0))
                root[a, a] = 1 / C[a, a].real
                matched[a] = root[a, a].real * product[a]
                for b in range(a):
                    entry = 0j
                    for k in range(b, a):
                        entry -= C[a, k] * root[k, b]
                    root[a, b] = entry * root[a, a].real
                    matched[a] += root[a, b] * product[b]
                total += f * (matched[a].real ** 2 + matched[a].imag ** 2)
                determinant *= root[a, a].real ** 2
                if determinant < 1e-200:
                    total, determinant = total + np.log(determinant), 1.0
            base[i, j] = total + np.log(determinant) if determinant != 1 else total
            for ramp in range(ramp_prior.shape[1]):
                if ramp_prior[n, ramp] == -np.inf:
                    continue
                h, inner, square = (
                    means_along[n, ramp],
                    diagonal[D] * with_means[ramp],
                    diagonal[D] * means_rest[n, ramp],
                )
                for k in range(D):
                    inner += diagonal[k] * (h[k].conjugate() * along[row, k])
                    square += diagonal[k] * (h[k].real ** 2 + h[k].imag ** 2)
                for a in range(rank):
                    entry = diagonal[D] * overlap[place, ramp, a]
                    for k in range(D):
                        entry += scaled[a, k] * h[k]
                    product[a], entry = entry, 0j
                    for b in range(a + 1):
                        entry += root[a, b] * product[b]
                    inner -= f * (entry.conjugate() * matched[a])
                    square -= f * (entry.real**2 + entry.imag**2)
                z[i, j, ramp], q[i, j, ramp] = u * inner, u * u * square
    return base, z, q, roots


@compiled
def integrate_means(
    devices: Indices,
    learnt: Mask,
    base: Real,
    z: Complex,
    q: Real,
    gain_prior: Real,
    ramp_prior: Real,
    stored_kappa: float,
    stored_normaliser: float,
) -> tuple[Real, Real, Complex]:
    """Return what ``MismatchPrior.integrate`` does. The normaliser is log I₀(κ)."""

    def bessel(x: float) -> tuple[float, float]:
        """Return exp(−x) I₀(x) and I₁(x) / (x I₀(x)), to about 1e-9: by the power or the asymptotic series."""
        zeroth = first = term = other = 1.0
        if x < 12:
            for k in range(1, 30):
                term *= x * x / (4 * k * k)
                zeroth, first = zeroth + term, first + term / (k + 1)
                if term < 1e-10 * zeroth:
                    break
            return zeroth * np.exp(-x), first / (2 * zeroth)
        for k in range(1, 13):
            odd, scale = (2 * k - 1) ** 2, 1 / (8 * k * x)
            term, other = term * odd * scale, other * (odd - 4) * scale
            zeroth, first = zeroth + term, first + other
            if term < 1e-10:
                break
        return zeroth / np.sqrt(2 * np.pi * x), first / (zeroth * x)

    ratios, weights, phase_rotations = (
        np.empty(len(devices)),
        np.full(base.shape, -np.inf),
        np.zeros(z.shape, np.complex128),
    )
    exponents, sizes = np.empty(z.shape[2]), np.zeros(z.shape[2])
    for i, n in enumerate(devices):
        kappa, normaliser = (0.0, 0.0) if learnt[n] else (stored_kappa, stored_normaliser)
        for j in range(len(gain_prior)):
            prior = gain_prior[j] if not learnt[n] else 0.0 if j == len(gain_prior) // 2 else -np.inf
            if prior == -np.inf:
                continue
            for ramp in range(len(exponents)):
                exponents[ramp] = ramp_prior[n, ramp]
                if exponents[ramp] > -np.inf:
                    c = 2 * z[i, j, ramp]
                    sizes[ramp] = c.real if kappa == np.inf else np.sqrt((c.real + kappa) ** 2 + c.imag**2)
                    exponents[ramp] += sizes[ramp] - q[i, j, ramp]
            top, total = exponents.max(), 0.0
            for ramp in range(len(exponents)):
                if exponents[ramp] > top - 16:
                    scale, phase_mean = (1.0, 0.0) if kappa == np.inf else bessel(sizes[ramp])
                    weight = scale * np.exp(exponents[ramp] - top)
                    total += weight
                    phase_rotations[i, j, ramp] = (
                        weight if kappa == np.inf else weight * phase_mean * (2 * z[i, j, ramp] + kappa)
                    )
            for ramp in range(len(exponents)):
                phase_rotations[i, j, ramp] *= 1 / total
            weights[i, j] = prior + base[i, j] + top + np.log(total) - normaliser
        top, total = weights[i].max(), 0.0
        for j in range(len(gain_prior)):
            weights[i, j] = np.exp(weights[i, j] - top)
            total += weights[i, j]
        for j in range(len(gain_prior)):
            weights[i, j] /= total
        ratios[i] = top + np.log(total)
    return ratios, weights, phase_rotations


@compiled
def mix_moments(
    rows: Indices,
    devices: Indices,
    places: Indices,
    ranks: Indices,
    amplitudes: Real,
    floors: Real,
    kept: Real,
    weights: Real,
    phase_rotations: Complex,
    roots: Complex,
    noise: Real,
    along: Complex,
    rest: Complex,
    directions: Complex,
    mean: Complex,
    ramps: Complex,
    factors_h: Complex,
    factors_along: Complex,
    gram: Complex,
    mean_along: Complex,
    mean_rest: Complex,
    power: Real,
) -> None:
    """Do what ``MismatchPrior.add_moments`` does, in the last three arguments.

    Given u and the expected line of sight ĥ, x has the mean r − T W (r − ĥ) and the covariance T − T W T. The line of
    sight's own variance, ‖h‖² − ‖ĥ‖², is spread evenly over the antennas.
    """
    (D, M), r = directions.shape, gram.shape[1]
    line_of_sight, prior_along = np.empty(M, np.complex128), np.empty(D, np.complex128)
    matched, fading, prior_weight = np.empty(r, np.complex128), np.empty(r, np.complex128), np.empty(D + 1)
    for i, n in enumerate(devices):
        row, place, T = rows[i], places[n], noise[rows[i]]
        for j, u in enumerate(amplitudes):
            weight, f, root = weights[i, j], u * u * kept[n], roots[i, j]
            if weight < 1e-6:
                continue
            rank, los_variance = ranks[n] if f > 0 else 0, 0.0
            line_of_sight[:] = 0
            for ramp in range(len(ramps)):
                if abs(phase_rotations[i, j, ramp].real) + abs(phase_rotations[i, j, ramp].imag) > 1e-6:
                    for m in range(M):
                        line_of_sight[m] += phase_rotations[i, j, ramp] * ramps[ramp, m]
            for m in range(M):
                line_of_sight[m] *= u * mean[n, m]
                los_variance += (
                    u * u * (mean[n, m].real ** 2 + mean[n, m].imag ** 2)
                    - line_of_sight[m].real ** 2
                    - line_of_sight[m].imag ** 2
                )
            for k in range(D + 1):
                floor = u * u * floors[n, k]
                prior_weight[k] = T[k] / (T[k] + floor)
                power[row, k] += weight * prior_weight[k] * (floor + prior_weight[k] * max(los_variance, 0.0) / M)
            for k in range(D):
                entry = 0j
                for m in range(M):
                    entry += directions[k, m].conjugate() * line_of_sight[m]
                prior_along[k] = entry
            for a in range(rank):  # F^H (T + floor)⁻¹ (r − ĥ)
                entry = 0j
                for m in range(M):
                    entry += factors_h[place, a, m] * (rest[row, m] - line_of_sight[m])
                entry *= prior_weight[D] / T[D]
                for k in range(D):
                    difference = (along[row, k] - prior_along[k]) * (prior_weight[k] / T[k]) + prior_along[k] * (
                        prior_weight[D] / T[D]
                    )
                    entry += factors_along[place, k, a].conjugate() * difference
                matched[a], fading[a] = entry, 0
            for a in range(rank):  # the paths' fading has the covariance f C⁻ᴴ C⁻¹
                entry, outside = 0j, 0.0
                for b in range(a + 1):
                    entry += root[a, b] * matched[b]
                for b in range(a + 1):
                    fading[b] += f * (root[a, b].conjugate() * entry)
                    partial = 0j
                    for c in range(a + 1):
                        partial += gram[place, b, c] * root[a, c].conjugate()
                    outside += (root[a, b] * partial).real
                power[row, D] += weight * prior_weight[D] ** 2 * f * max(outside, 0.0) / (M - D)
                for k in range(D):
                    entry = 0j
                    for b in range(a + 1):
                        entry += factors_along[place, k, b] * root[a, b].conjugate()
                    power[row, k] += weight * prior_weight[k] ** 2 * f * (entry.real**2 + entry.imag**2)
            for a in range(rank):
                for m in range(M):
                    line_of_sight[m] += factors_h[place, a, m].conjugate() * fading[a]
                for k in range(D):
                    prior_along[k] += factors_along[place, k, a] * fading[a]
            for k in range(D):
                x = along[row, k] + prior_weight[k] * (prior_along[k] - along[row, k])
                mean_along[row, k] += weight * x
                power[row, k] += weight * (x.real**2 + x.imag**2)
                for m in range(M):
                    line_of_sight[m] -= prior_along[k] * directions[k, m]
            square = 0.0
            for m in range(M):
                x = rest[row, m] + prior_weight[D] * (line_of_sight[m] - rest[row, m])
                mean_rest[row, m] += weight * x
                square += x.real**2 + x.imag**2
            power[row, D] += weight * square / (M - D)
