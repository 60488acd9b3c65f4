"""What a summary estimates from one detector's trials. A metric is one entry of this list, or an operating point."""

from collections.abc import Collection

from mmpgd.metrics.base import Metric
from mmpgd.metrics.best_k import P_EXACT, P_FA, P_MD
from mmpgd.metrics.messages import P_MESSAGE, THRESHOLD_P_MESSAGE
from mmpgd.metrics.nmse import NMSE
from mmpgd.metrics.operating_point import PREFIX, operating_point, target_of
from mmpgd.metrics.own_threshold import P_ERROR, THRESHOLD_P_FA, THRESHOLD_P_MD
from mmpgd.metrics.pooled import AUC, P_EQUAL
from mmpgd.metrics.signature import P_SIGNATURE, THRESHOLD_P_SIGNATURE
from mmpgd.validation import find_name, match_name

METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        *(P_MD, P_FA, AUC, P_EXACT, THRESHOLD_P_MD, THRESHOLD_P_FA, P_ERROR, P_EQUAL, NMSE),
        *(P_SIGNATURE, THRESHOLD_P_SIGNATURE, P_MESSAGE, THRESHOLD_P_MESSAGE),
    )
}
NAMES = (*METRICS, f"{PREFIX}0.001")
"""The names to show to a user. The last stands for P_MD at any false-alarm rate."""


def metric_name(name: object, own: Collection[str] = ()) -> str:
    """Return the exact name of a built-in metric or of one of a user's ``own``, or refuse another.

    >>> metric_name("AUC"), metric_name("p_md_at_1e-4")
    ('auc', 'p_md_at_0.0001')
    """
    if find_name(name, own) is None and (p_fa := target_of(name)) is not None:
        return operating_point(p_fa).name
    return match_name("metric", name, [*NAMES, *own])


def built_in_metric(name: str) -> Metric:
    """Return the metric of an exact name."""
    return METRICS[name] if (p_fa := target_of(name)) is None else operating_point(p_fa)


def targets_in(name: str | None, own: Collection[str] = ()) -> tuple[float, ...]:
    """Return the false-alarm rate that a metric needs in a summary, or nothing. A user's ``own`` needs none."""
    return () if find_name(name, own) or (p_fa := target_of(name)) is None else (p_fa,)
