"""The built-in detectors, one a file. None of them sees the true activity."""

from dataclasses import fields
from typing import Any

from mmpgd.detectors.amp_map import AmpMap
from mmpgd.detectors.amp_online import AmpOnline
from mmpgd.detectors.amp_robust import AmpRobust
from mmpgd.detectors.base import BuiltIn
from mmpgd.detectors.block_cd import BlockCd
from mmpgd.detectors.cl_mp import ClMp
from mmpgd.detectors.cluster_cd import ClusterCd
from mmpgd.detectors.cwo import Cwo
from mmpgd.detectors.cwo_mmle import CwoMmle
from mmpgd.detectors.mm_pgd import MmPgd
from mmpgd.detectors.mmv_amp import MmvAmp
from mmpgd.detectors.nf_cd import NfCd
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
        (PhaseMl, MmvAmp, BlockCd, ClusterCd, Rcwo, RclMp),
        (AmpMap, AmpRobust, AmpOnline),
    )
    for kind in group
}


def detector(name: str, /, **options: object) -> BuiltIn:
    """Return a built-in detector. ``mmpgd list`` shows the names and their options.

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
