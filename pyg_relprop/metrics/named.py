"""The metrics that have a name."""

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Metric
from pyg_relprop.metrics import measures

METRICS = {
    metric.name: metric
    for metric in (
        Metric("accuracy", measures.accuracy),
        Metric("balanced_accuracy", measures.balanced_accuracy),
        Metric("macro_f1", measures.macro_f1),
        Metric("micro_f1", measures.micro_f1),
        Metric("roc_auc", measures.roc_auc, ranks_nodes=True),
        Metric("average_precision", measures.average_precision, ranks_nodes=True),
        Metric("r2", measures.r2, of_values=True),
        Metric("mae", measures.mae, of_values=True, is_error=True),
        Metric("rmse", measures.rmse, of_values=True, is_error=True),
    )
}


def usual_metric(labels: Labels) -> Metric:
    if isinstance(labels, Values):
        return METRICS["r2"]
    return METRICS["roc_auc" if labels.multilabel else "accuracy"]
