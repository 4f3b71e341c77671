"""The metrics that have a name."""

from functools import partial

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Metric
from pyg_relprop.metrics import measures

_of_scores = partial(Metric, needs_scores=True)
_ranking = partial(_of_scores, ranks_nodes=True)
_loss = partial(_of_scores, lower_is_better=True)
# A title that ends in (%) shows its scores as percentages.
METRICS = {
    metric.name: metric
    for metric in (
        Metric("accuracy", measures.accuracy, "accuracy (%)", of_each=measures.hits),
        Metric(
            "balanced_accuracy", measures.balanced_accuracy, "balanced accuracy (%)"
        ),
        Metric("f1", measures.f1, "F1 (%)"),
        Metric("macro_f1", measures.macro_f1, "macro F1 (%)"),
        Metric("micro_f1", measures.micro_f1, "micro F1 (%)"),
        _ranking("roc_auc", measures.roc_auc, "ROC-AUC (%)"),
        _ranking(
            "average_precision", measures.average_precision, "average precision (%)"
        ),
        _loss("log_loss", measures.log_loss, "log loss"),
        _loss("calibration_error", measures.calibration_error, "calibration error"),
        _of_scores("r2", measures.r2, "R² (%)", of_values=True),
        _loss("mae", measures.mae, "MAE", of_values=True),
        _loss("rmse", measures.rmse, "RMSE", of_values=True),
    )
}


def usual_metric(labels: Labels) -> Metric:
    if isinstance(labels, Values):
        return METRICS["r2"]
    return METRICS["roc_auc" if labels.multilabel else "accuracy"]
