"""The error of a channel estimate: the detector's own, or else the LMMSE estimate on its declared devices."""

import copy

import numpy as np

from mmpgd.likelihood.lmmse import lmmse
from mmpgd.numerics.arrays import Complex, Indices, Real, energy
from mmpgd.problem import Detection
from mmpgd.scenarios.realization import Realization
from mmpgd.validation import InputError, set_fields


class ChannelErrors:
    """One trial's ‖X̂ − X‖². Detectors that declare the same devices share one estimate."""

    def __init__(self, realization: Realization) -> None:
        self._problem, self._channels = realization.problem, realization.channels
        self._energies = None if realization.channels is None else _by_device(realization.channels)
        self._known: dict[tuple[bytes, bytes], Complex | None] = {}

    @property
    def channel_energy(self) -> float | None:
        """‖X‖², if the scenario gives the channels."""
        return None if self._energies is None else float(self._energies.sum())

    def of(self, detection: Detection, declared: Indices) -> float | None:
        """Return the error's energy, or None without the channels, or without statistics to estimate them from."""
        shape, own = self._problem.channel_shape, detection.channels
        if own is not None and own.shape not in (shape, (shape[0], shape[-1])):
            axes = "(N, M)" if len(shape) == 2 else "(N, P, M)"
            raise InputError(f"its channels must have shape {axes} = {shape}, not {own.shape}")
        if self._channels is None or self._energies is None:
            return None
        if own is not None:
            return float(energy((own if own.shape == shape else own[:, None]) - self._channels).sum())
        devices, estimate = self._lmmse(detection, declared)
        if estimate is None:
            return None
        return float(energy(estimate - self._channels[devices]).sum() + np.delete(self._energies, devices).sum())

    def with_estimate(self, detection: Detection, declared: Indices) -> Detection:
        """Return the detection with the estimate that ``of`` judges as its ``channels``, in the problem's shape."""
        channels, own = np.zeros(self._problem.channel_shape, dtype=np.complex128), detection.channels
        if own is not None:
            channels[:] = own if own.shape == channels.shape else own[:, None]
        else:
            devices, estimate = self._lmmse(detection, declared)
            if estimate is None:
                return detection
            channels[devices] = estimate
        completed = copy.copy(detection)
        set_fields(completed, channels=channels)
        return completed

    def _lmmse(self, detection: Detection, declared: Indices) -> tuple[Indices, Complex | None]:
        devices = np.sort(declared)
        named = b"" if detection.signature is None else detection.signature[devices].tobytes()
        if (key := (devices.tobytes(), named)) not in self._known:
            self._known[key] = lmmse(self._problem, devices, detection.signature)
        return devices, self._known[key]


def _by_device(channels: Complex) -> Real:
    return energy(channels.reshape(len(channels), -1))
