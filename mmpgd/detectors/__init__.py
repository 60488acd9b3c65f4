"""The built-in detectors, one in each file, and the two genies.

A detector gets a ``Problem``, which holds Y = Σ α_n s_n h_n^T + W, and never sees the true activity α. Only the genies
of ``genie.py`` do. They are reference curves that run in sweeps, and ``detector`` does not return them.
``message_passing/`` and ``online/`` hold the parts of the message-passing detectors.

All formulas here use these letters:

    N devices, K of them active, L pilot symbols, M antennas, Q signatures for each device
    S = [s_1 … s_N]     the pilots, (L, N)
    Y                   the received signal, (L, M), with noise W of variance σ² in each entry
    h_n                 a device's channel or its stored mean, (M,)
    R_n                 its covariance g_n I + F_n F_n^H, with the factors F_n of shape (M, r)
    ε                   the activity rate
"""

from dataclasses import fields
from typing import Any

from mmpgd.detectors.amp_map import AmpMap
from mmpgd.detectors.amp_online import AmpOnline
from mmpgd.detectors.amp_robust import AmpRobust
from mmpgd.detectors.amp_si import AmpSi
from mmpgd.detectors.base import BuiltIn
from mmpgd.detectors.block_cd import BlockCd
from mmpgd.detectors.cl_mp import ClMp
from mmpgd.detectors.cluster_cd import ClusterCd
from mmpgd.detectors.cwo import Cwo
from mmpgd.detectors.cwo_mmle import CwoMmle
from mmpgd.detectors.gmmv_amp import GmmvAmp
from mmpgd.detectors.mm_pgd import MmPgd
from mmpgd.detectors.mmv_amp import MmvAmp
from mmpgd.detectors.nf_cd import NfCd
from mmpgd.detectors.nnls import Nnls
from mmpgd.detectors.phase_ml import PhaseMl
from mmpgd.detectors.rcl_mp import RclMp
from mmpgd.detectors.rcwo import Rcwo
from mmpgd.detectors.sbl import Sbl
from mmpgd.detectors.sniht import Sniht
from mmpgd.detectors.somp import Somp
from mmpgd.validation import InputError, find_name, match_name

DETECTORS: dict[str, type[Any]] = {
    kind.name: kind
    for group in (
        (MmPgd, CwoMmle, Cwo, ClMp, Sbl, Sniht, Somp, NfCd),
        (PhaseMl, MmvAmp, BlockCd, ClusterCd, Rcwo, RclMp, GmmvAmp, AmpSi, Nnls),
        (AmpMap, AmpRobust, AmpOnline),
    )
    for kind in group
}


def detector(name: str, /, **options: object) -> BuiltIn:
    """Return a built-in detector. ``mmpgd list`` shows the names and their options.

    Args:
        name: the detector's name, such as ``"mm-pgd"``.
        **options: the options that the detector's class documents. Those not given keep their defaults.

    Returns:
        An object whose ``detect(problem)`` returns a ``Detection``.

    Raises:
        InputError: if the name or an option is unknown, or a value is out of range.

    Examples:
        >>> from mmpgd import Scenario
        >>> realization = Scenario(n_devices=40, n_active=3, snr_db=10).draw(seed=0, trial=7)
        >>> found = detector("mm-pgd", iterations=25).detect(realization.problem).top(3)
        >>> realization.active[found].tolist()
        [True, True, True]
    """
    if find_name(name, ("genie", "true-genie")):
        raise InputError(f"{name} needs the true activity, so it runs only in sweeps")
    name = match_name("detector", name, DETECTORS)
    known = [field.name for field in fields(DETECTORS[name])]
    matched = {match_name(f"{name} option", option, known): value for option, value in options.items()}
    if len(matched) < len(options):
        raise InputError(f"an option of {name} is given twice among {', '.join(options)}")
    built: BuiltIn = DETECTORS[name](**matched)
    return built
