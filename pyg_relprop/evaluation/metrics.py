"""Metrics, called as ``metric(scores, y, mask=None)``. Unknown labels never count.

``scores`` is ``[n, classes]``; :func:`accuracy` and :func:`macro_f1` also take the
classes that ``predict`` returns. A ``y`` with several columns holds binary tasks.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from pyg_relprop.checks import check_choice
from pyg_relprop.nn.labels import read_labels

Metric = Callable[[Tensor, Tensor], float]


def _tasks(
    scores: Tensor, y: Tensor, mask: Tensor | None
) -> list[tuple[Tensor, Tensor]]:
    """Scores and classes of the nodes with a known label, for each task."""
    multilabel = y.dim() == 2 and y.size(1) > 1
    if len(scores) != len(y) or (multilabel and scores.shape != y.shape):
        raise ValueError(
            f"scores has shape {list(scores.shape)} and y has {list(y.shape)}. Pass both "
            "for the same nodes and tasks."
        )
    labels = read_labels(y, mask, multilabel=multilabel)
    scores, target = scores.detach()[labels.index].cpu(), labels.target.cpu()
    if not multilabel:
        return [(scores, target)]
    return [
        (
            torch.stack([1 - column, column], 1)[known].double(),
            (truth[known] > 0.5).long(),
        )
        for column, truth, known in zip(
            scores.T, target.T, target.T != 0.5, strict=True
        )
        if known.any()
    ]


def _classes(scores: Tensor) -> Tensor:
    return scores if scores.dim() == 1 else scores.argmax(1)


def _mean(values: list[float]) -> float:
    return float(sum(values) / len(values))


def accuracy(scores: Tensor, y: Tensor, mask: Tensor | None = None) -> float:
    """The share of nodes whose highest score is for the true class."""
    tasks = _tasks(scores, y, mask)
    return _mean([float((_classes(s) == truth).double().mean()) for s, truth in tasks])


def macro_f1(scores: Tensor, y: Tensor, mask: Tensor | None = None) -> float:
    """The mean F1 score of the classes that are true or predicted."""
    from sklearn.metrics import f1_score

    values = []
    for task_scores, truth in _tasks(scores, y, mask):
        predicted = _classes(task_scores)
        classes = torch.cat([truth, predicted[predicted >= 0]]).unique()
        values.append(
            f1_score(truth, predicted, labels=classes.numpy(), average="macro")
        )
    return _mean(values)


def roc_auc(scores: Tensor, y: Tensor, mask: Tensor | None = None) -> float:
    """The area under the ROC curve; the mean over tasks, or of each class against the rest."""
    from sklearn.metrics import roc_auc_score

    _require_matrix(scores)
    areas = []
    for task_scores, truth in _tasks(scores, y, mask):
        present = truth.unique().tolist()
        if len(present) < 2:
            continue
        for label in [1] if present == [0, 1] else present:
            scored = label < task_scores.size(1)
            areas.append(
                roc_auc_score(truth == label, task_scores[:, label].double())
                if scored
                else 0.5
            )
    if not areas:
        raise ValueError(
            "ROC-AUC needs known labels of two classes. Use more nodes, or accuracy."
        )
    return _mean(areas)


def precision_at(
    scores: Tensor, y: Tensor, mask: Tensor | None = None, *, p: float
) -> float:
    """The accuracy on the share ``p`` of nodes with the highest top score.

    Nodes that tie at the cut count in proportion, so their order does not matter.
    """
    if not 0 < p <= 1:
        raise ValueError(f"'p' must be a share in (0, 1], got {p!r}.")
    _require_matrix(scores)
    values = []
    for task_scores, truth in _tasks(scores, y, mask):
        confidence, classes = task_scores.max(1)
        correct = (classes == truth).double()
        count = max(1, math.ceil(p * len(truth) - 1e-9))
        cut = confidence.topk(count).values[-1]
        above = correct[confidence > cut]
        tied = correct[confidence == cut].mean() * (count - len(above))
        values.append(float(above.sum() + tied) / count)
    return _mean(values)


def calibration_error(scores: Tensor, y: Tensor, mask: Tensor | None = None) -> float:
    """The expected gap between confidence and accuracy, in ten equal-width bins."""
    ((scores, truth),) = _tasks(scores, y, mask)
    confidence, classes = scores.max(1)
    bins = (10 * confidence).long().clamp(0, 9)
    gaps = bins.bincount(confidence - (classes == truth).to(confidence))
    return float(gaps.abs().sum()) / len(truth)


def _require_matrix(scores: Tensor) -> None:
    if scores.dim() != 2:
        raise ValueError(
            "This metric ranks nodes. Pass scores of shape [n, classes], not classes."
        )


METRICS: dict[str, Metric] = {
    "accuracy": accuracy,
    "macro_f1": macro_f1,
    "roc_auc": roc_auc,
}


def resolve_metric(metric: str | Metric) -> Metric:
    return (
        metric if callable(metric) else METRICS[check_choice("metric", metric, METRICS)]
    )
