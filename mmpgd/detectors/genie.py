"""The genies: reference curves that are told the true activity of all other devices.

The model is Y = Σ α_n s_n h_n^T + W of shape (L, M), with Gaussian channels. The score of device n is

    log p(Y | α_n = 1, the other true α) − log p(Y | α_n = 0, the other true α).

``likelihood/device_changes.py`` computes all N scores from one factorisation.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mmpgd.detectors.base import Look
from mmpgd.likelihood.blocks import blocks_of
from mmpgd.likelihood.device_changes import DeviceChanges
from mmpgd.likelihood.footprint import device_changes_entries
from mmpgd.likelihood.model import Model
from mmpgd.likelihood.rotation import rotate
from mmpgd.numerics.arrays import Complex, Mask, Real
from mmpgd.problem import Detection, Sizes
from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError


@dataclass(frozen=True)
class Genie:
    """Each device's log-likelihood ratio, given the others' true activity. It is a limit, and not a detector.

    It uses the stored statistics, so it is no limit where those are wrong. It is told each device's signature.
    """

    name: ClassVar[str] = "genie"
    look: ClassVar[Look] = Look("Genie", "#000000", "+", ":", group="Ours")
    revision: ClassVar[int] = 1

    def working_entries(self, sizes: Sizes) -> int:
        Q = sizes.signatures * sizes.sends_all
        return device_changes_entries(sizes) + 3 * sizes.n_devices * Q * (Q + sizes.pilot_length + sizes.n_antennas)

    def score(self, realization: Realization) -> Detection:
        """Score every device."""
        pool, active = realization.problem.pool, realization.active
        model = replace(Model.of(realization.problem), pilots=pool.sequences(realization.signature))
        parts = [block.of(model) for block in blocks_of(realization.problem)]
        if pool.signatures is not None and pool.sends == "all":
            ratios = [_ratios_of_taps(part, pool.signatures, active) for part in parts]
        else:
            ratios = [DeviceChanges(rotate(part), active.astype(float)).log_likelihood_ratios() for part in parts]
        return Detection(np.sum(ratios, axis=0))


@dataclass(frozen=True)
class TrueGenie(Genie):
    """The genie, given each device's true statistics and the true noise level: the limit where the stored are wrong.

    It is also told the exact sequence that each device would send, and sees Y without impulses. It is not told of any
    correlation between devices.
    """

    name: ClassVar[str] = "true-genie"
    look: ClassVar[Look] = Look("Genie, true statistics", "#000000", "x", ":", group="Ours")

    def score(self, realization: Realization) -> Detection:
        """Score every device."""
        truth = realization.true_problem
        return super().score(realization if truth is None else Realization(truth(), realization.active))


def _ratios_of_taps(model: Model, signatures: Complex, active: Mask) -> Real:
    """Return the log-likelihood ratios of devices that send all their signatures, through Rayleigh fading.

    With the true activity's covariance A, put G = g S^H A⁻¹ S and U = S^H A⁻¹ Y on one device's signatures S. Its ratio
    is g tr(U^H (I ± G)⁻¹ U) ∓ M log |I ± G|, with the lower signs if it is active.
    """
    if len(model.structured) or model.mean.any():
        raise InputError('with sends="all", the genie needs Rayleigh fading: a pool without mean and factors')
    (L, _, Q), M, sign = signatures.shape, model.received.shape[1], np.where(active, -1.0, 1.0)
    sent = (signatures[:, active] * np.sqrt(model.isotropic[active, None])).reshape(L, -1)
    own = signatures.transpose(1, 0, 2)
    filters = own.conj().mT @ np.linalg.inv(model.noise_variance * np.eye(L) + sent @ sent.conj().T)
    outputs, system = filters @ model.received, np.eye(Q) + (sign * model.isotropic)[:, None, None] * (filters @ own)
    fit = (outputs.conj() * np.linalg.solve(system, outputs)).real.sum((1, 2))
    ratios: Real = model.isotropic * fit - sign * M * np.linalg.slogdet(system)[1]
    return ratios
