"""The exact change of the likelihood when one device alone is switched or scaled, for many devices at once."""

from dataclasses import replace

import numpy as np

from mmpgd.likelihood import hermitian
from mmpgd.likelihood.block_inverse import BlockInverse, LowRank, block_inverse, subtract_from_forms
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.subspace import Subspace
from mmpgd.numerics.arrays import Complex, Indices, Real, energy

BATCH_ENTRIES = 2**18
"""Devices are taken in batches of about this many matrix entries, which bounds the memory."""
MOST_GAIN = 1e4
"""An update multiplies rounding errors by up to its device's SNR. Above this one, the inverse is built anew."""
MOST_KEPT_SPAN = 128
"""And so it is above this d, where the forms would take too much memory."""


class DeviceChanges:
    """A rotated model in which device n sends with amplitude u_n: 0 if it is off, 1 if it is on as stored.

    Moving one amplitude to t adds x = t² − u² times R to the device's covariance, and y = t − u times h to its mean.
    With J = (I ⊗ s)^H Σ⁻¹ (I ⊗ s), p = (I ⊗ s)^H Σ⁻¹ r and w = p − y J h, the likelihood changes by

        D = log|I + x J R| + y² h^H J h − 2y Re(h^H p) − x w^H R (I + x J R)⁻¹ w.

    J is a d × d block, and c I beyond it. What a device needs of that block is its form: all of it without factors,
    and otherwise [C, h]^H J [C, h], where R = C C^H. With ``will_move`` the forms are kept, so that ``move`` is cheap.
    """

    def __init__(self, model: Model, amplitudes: Real, *, will_move: bool = False) -> None:
        self._model, self._amplitudes, d = model, amplitudes.copy(), model.factors.shape[1]
        self._keeps = will_move and 0 < d <= MOST_KEPT_SPAN
        self._structured = np.isin(np.arange(len(amplitudes)), model.structured)
        self._place = np.where(self._structured, self._structured.cumsum(), (~self._structured).cumsum()) - 1
        self._vectors = np.concatenate([model.roots, model.mean[model.structured, :d, None]], axis=2)
        self._solve(rebuild=True)

    def _solve(self, *, rebuild: bool) -> None:
        model, amplitudes = self._model, self._amplitudes
        L, d, A = len(model.pilots), model.factors.shape[1], model.isotropic_covariance(amplitudes**2)
        A_inverse, residual = hermitian.invert(hermitian.factorise(A.copy())), model.residual(amplitudes)
        solved = A_inverse @ residual
        if d and rebuild:
            self._block: BlockInverse = block_inverse(model, amplitudes, A, A_inverse)
            self._kept: dict[bool, Complex] = {}
            for devices in self._batches(np.arange(len(amplitudes))) if self._keeps else ():
                forms, kind = self._block.forms(devices, self._vectors_of(devices)), bool(self._structured[devices[0]])
                if kind not in self._kept:
                    self._kept[kind] = np.empty(((self._structured == kind).sum(), *forms.shape[1:]), np.complex128)
                self._kept_forms(devices)[:] = forms
        if d:
            solved[:, :d] = self._block.times(residual[:, :d].T.reshape(-1, 1)).reshape(d, L).T
        self._p, self._c = model.pilots_h @ solved, model.pilot_forms(A_inverse)

    def move(self, device: int, amplitude: float) -> None:
        """Change one amplitude. With X = Σ⁻¹ (C ⊗ s), Σ⁻¹ loses x X (I + x C^H J C)⁻¹ X^H, which has C's rank."""
        model, d = self._model, self._model.factors.shape[1]
        x, self._amplitudes[device] = amplitude**2 - self._amplitudes[device] ** 2, amplitude
        if not self._keeps:
            return self._solve(rebuild=True)
        structured, g = self._structured[device], model.isotropic[device]
        root = model.roots[self._place[device]] if structured else np.sqrt(g) * np.eye(d)
        columns = np.kron(root, model.pilots[:, [device]])
        X = self._block.times(columns)
        values, vectors = np.linalg.eigh(np.eye(X.shape[1]) + x * (columns.conj().T @ X))
        if not 1 / MOST_GAIN < values[0] <= values[-1] < MOST_GAIN:
            return self._solve(rebuild=True)
        rows, sign = np.ascontiguousarray((X @ (vectors * np.sqrt(abs(x) / values))).conj().T), float(np.sign(x))
        self._block.subtract(rows, sign)
        for devices in self._batches(np.arange(len(self._amplitudes)), len(rows) * d):
            subtract_from_forms(
                self._kept_forms(devices), model.pilots[:, devices], self._vectors_of(devices), rows, sign
            )
        return self._solve(rebuild=False)

    def log_likelihood_ratios(self) -> Real:
        """Return log p(Y | device on, others) − log p(Y | device off, others) for every device."""
        on = self._amplitudes > 0
        change = self.changes(np.arange(len(on)), np.where(on, 0.0, 1.0)[None])[0]
        ratios: Real = np.where(on, change, -change)
        return ratios

    def channels(self) -> Complex:
        """Return the posterior mean u h + u² R p of each device's channel, (N, M)."""
        model, u, d = self._model, self._amplitudes[:, None], self._model.factors.shape[1]
        scattered = model.isotropic[:, None] * self._p
        scattered[model.structured, :d] += (model.factors @ (model.factors_h @ self._p[model.structured, :d, None]))[
            ..., 0
        ]
        return u * model.mean + u**2 * scattered

    def changes(self, devices: Indices, targets: Real) -> Real:
        """Return D for each device and each of its target amplitudes: both have shape (targets, devices)."""
        model, u, c = self._model, self._amplitudes[devices], self._c[devices]
        M, d = model.mean.shape[1], model.factors.shape[1]
        x, y = targets**2 - u**2, targets - u
        h, p, g = model.mean[devices, d:], self._p[devices, d:], model.isotropic[devices]
        with np.errstate(invalid="ignore", divide="ignore"):
            t, mean_part = 1 + x * g * c, y * (y * c * energy(h) - 2 * np.vecdot(h, p).real)
            change: Real = (M - d) * np.log(t) + (mean_part - x * g * energy(p)) / t
            for batch in self._batches(devices) if d else ():
                change[:, batch] += self._block_changes(devices[batch], x[:, batch], y[:, batch])
        # Far above the noise, an active device's I − J R is lost to rounding. The difference of two values is not.
        for row, column in np.argwhere(~np.isfinite(change)):
            moved = self._amplitudes.copy()
            moved[devices[column]] = targets[row, column]
            change[row, column] = self._value(moved) - self._value(self._amplitudes)
        return change

    def _batches(self, devices: Indices, entries_per_device: int | None = None) -> list[Indices]:
        """Return places in the list of devices, in batches that all have factors or all have none."""
        batches, structured = list[Indices](), self._structured[devices]
        for kind, width in ((structured, self._vectors.shape[2]), (~structured, None)):
            size = max(1, BATCH_ENTRIES // (entries_per_device or self._block.entries_per_device(width)))
            group = np.flatnonzero(kind)
            batches += [group[start : start + size] for start in range(0, len(group), size)]
        return batches

    def _vectors_of(self, batch: Indices) -> Complex | None:
        return self._vectors[self._place[batch]] if self._structured[batch[0]] else None

    def _kept_forms(self, batch: Indices) -> Complex:
        """Return the forms of a batch: a view, if its devices follow each other in their kind."""
        kept, places = self._kept[bool(self._structured[batch[0]])], self._place[batch]
        return kept[places[0] : places[-1] + 1] if (np.diff(places) == 1).all() else kept[places]

    def _block_changes(self, devices: Indices, x: Real, y: Real) -> Real:
        """Return the part of D in the first d coordinates, for devices that all have factors or all have none."""
        model, d = self._model, self._model.factors.shape[1]
        h, p = model.mean[devices, :d], self._p[devices, :d]
        vectors = self._vectors_of(devices)
        if vectors is None and not self._keeps and isinstance(self._block, LowRank) and self._block.n_columns < d:
            added = x * model.isotropic[devices]
            curvature, log_determinants, quadratics = self._block.isotropic_terms(devices, h, p, added, y)
            correlation: Real = np.vecdot(h, p).real
            return log_determinants + y * (y * curvature - 2 * correlation) - added * quadratics
        forms = self._kept_forms(devices) if self._keeps else self._block.forms(devices, vectors)
        if vectors is not None:
            K, g, curvature = forms[:, :-1, :-1], np.ones(1), forms[:, -1, -1].real
            both = np.concatenate([p[:, None] @ vectors[..., :-1].conj(), forms[:, None, :-1, -1]], axis=1)
        else:
            K, g, Jh = forms, model.isotropic[devices], (forms @ h[..., None])[..., 0]
            curvature, both = np.vecdot(h, Jh).real, np.sqrt(g)[:, None, None] * np.stack([p, Jh], axis=1)
        change: Real = y * (y * curvature - 2 * np.vecdot(h, p).real)
        for row in range(len(x)):
            w = both[:, :1] - y[row, :, None, None] * both[:, 1:]
            matrices = np.multiply((x[row] * g)[:, None, None], K, order="C")
            matrices.reshape(len(K), -1)[:, :: K.shape[1] + 1] += 1
            change[row] += hermitian.whiten_each(matrices, w)
            change[row] -= x[row] * energy(w[:, 0])
        return change

    def _value(self, amplitudes: Real) -> float:
        scaled = replace(self._model, pilots=self._model.pilots * amplitudes)
        return Subspace(scaled).evaluate(np.ones(len(amplitudes))).value
