"""A first estimate of each signature's power, where the profiles give none or are contradicted.

Expectation propagation from equal sites would take one very strong device as the measure of all, and the weak ones as
noise. CWO has no prior, and works for any spread of powers. Its estimate only says where the iteration starts.
"""

import numpy as np

from mmpgd.detectors.cwo import Cwo
from mmpgd.detectors.message_passing.interference import Interference
from mmpgd.detectors.message_passing.slot import Slot
from mmpgd.numerics.arrays import Real, energy
from mmpgd.problem import Pool, Problem

SWEEPS = 10
IMPULSE = 10.0
"""A symbol with this many times the median energy is left out, since all pilots together would fit an impulse."""


def first_powers(slot: Slot, interference: Interference) -> Real:
    """Return CWO's power of each signature, (N, Q). The interferers' sequences count as further pilots."""
    P, L, N, Q = slot.signatures.shape
    every, powers = slot.signatures.reshape(P, L, N * Q), np.zeros(N * Q)
    for pilots, received, sequences in zip(every, slot.received, interference.sequences, strict=True):
        clear = energy(received) <= IMPULSE * np.median(energy(received))
        columns = np.hstack([sequences, pilots])
        clear = clear if columns[clear].any(0).all() else np.ones_like(clear)
        problem = Problem(
            pool=Pool(pilots=columns[clear]), received=received[clear], noise_variance=slot.noise_variance
        )
        powers += Cwo(sweeps=SWEEPS, tolerance=0).detect(problem).scores[sequences.shape[1] :] / P
    return powers.reshape(N, Q)
