"""The normalised mean squared error of the channel estimates."""

import math

import numpy as np

from mmpgd.metrics.base import Metric, Trials
from mmpgd.metrics.intervals import Estimate, WithTerms, standard_error, student


def nmse_db(trials: Trials) -> WithTerms:
    """Estimate Σ‖X̂ − X‖² / Σ‖X‖² in dB, with Student's interval on that scale. A failed trial has X̂ = 0.

    Rare misses can make up most of the error, and too few of them lower both the estimate and its variance. So the
    upper end allows for one more trial like the worst, as Fay and Feuer's (1997) does. A rule that stops on
    the width prefers runs without misses, so under it the upper end also allows for as many more as that of P_MD.
    """
    energies = trials.channel_energy
    if trials.failed.all():
        return WithTerms.empty(len(energies))
    if trials.failed.any():  # a trial that killed its worker has left no energy
        energies = np.where(trials.failed & np.isnan(energies), energies[~trials.failed].mean(), energies)
    errors = np.where(trials.failed, energies, trials.error_energy)
    error, energy = float(errors.sum()), float(energies.sum())
    if math.isnan(error) or not 0 < energy < math.inf:
        return WithTerms.empty(len(energies))
    if error in (0, math.inf):
        end = math.inf if error else -math.inf
        return WithTerms(Estimate(end, end, end, math.nan), np.zeros(len(errors)))
    value = 10 * (math.log10(error) - math.log10(energy))
    deviations = 10 / math.log(10) * (errors / error - energies / energy)
    spread, worst, reach = standard_error(deviations), float(deviations.max()), student(len(errors))
    high = value + worst + reach * math.hypot(spread, worst)
    if trials.stops_on_width:
        p_md = trials.rate(trials.misses, trials.active)
        high = max(high, 10 * math.log10(error / energy + p_md.high - p_md.value))
    return WithTerms(Estimate(value, value - reach * spread, high, spread), deviations)


NMSE = Metric.of_terms(
    nmse_db,
    name="nmse_db",
    heading="NMSE (dB)",
    title="NMSE (dB)",
    needs="the scenario's channels in every row, which the first release did not store, or statistics to estimate them",
    decimals=2,
)
