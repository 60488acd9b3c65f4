"""What a summary estimates from one detector's trials. A metric is one entry of this list."""

from mmpgd.metrics.base import Metric
from mmpgd.metrics.best_k import P_EXACT, P_FA, P_MD
from mmpgd.metrics.nmse import NMSE
from mmpgd.metrics.own_threshold import P_ERROR, THRESHOLD_P_FA, THRESHOLD_P_MD
from mmpgd.metrics.pooled import AUC, P_EQUAL
from mmpgd.metrics.signature import P_SIGNATURE, THRESHOLD_P_SIGNATURE

METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        *(P_MD, P_FA, AUC, P_EXACT, THRESHOLD_P_MD, THRESHOLD_P_FA, P_ERROR, P_EQUAL, NMSE),
        *(P_SIGNATURE, THRESHOLD_P_SIGNATURE),
    )
}
