"""The arithmetic of the metrics. ``scores`` has one row for each node of ``truth``."""

import math
from statistics import fmean

import torch
from torch import Tensor

from pyg_relprop.inputs.labels import Labels


def _tasks(scores: Tensor, truth: Labels) -> list[tuple[Tensor, Tensor]]:
    """Scores and classes of the nodes with a known label, for each task."""
    scores = scores.detach().cpu()
    if not truth.multilabel:
        return [(scores, truth.classes.cpu())]
    target = truth.target.cpu()
    known = ~target.isnan() & (target != 0.5)
    return [
        (torch.stack([1 - column, column], 1)[rows], (values[rows] > 0.5).long())
        for column, values, rows in zip(
            scores.double().T, target.T, known.T, strict=True
        )
        if rows.any()
    ]


def _classes(scores: Tensor) -> Tensor:
    return scores if scores.dim() == 1 else scores.argmax(1)


def _require_matrix(scores: Tensor) -> None:
    if scores.dim() != 2:
        raise ValueError(
            "This metric ranks nodes. Pass scores of shape [n, classes], not classes."
        )


def accuracy(scores: Tensor, truth: Labels) -> float:
    return fmean((_classes(s) == y).double().mean() for s, y in _tasks(scores, truth))


def macro_f1(scores: Tensor, truth: Labels) -> float:
    from sklearn.metrics import f1_score

    values = []
    for task_scores, y in _tasks(scores, truth):
        predicted = _classes(task_scores).long()
        classes = torch.cat([y, predicted[predicted >= 0]]).unique()
        values.append(f1_score(y, predicted, labels=classes.numpy(), average="macro"))
    return fmean(values)


def roc_auc(scores: Tensor, truth: Labels) -> float:
    from sklearn.metrics import roc_auc_score

    _require_matrix(scores)
    areas = []
    for task_scores, y in _tasks(scores, truth):
        present = y.unique().tolist()
        if len(present) < 2:
            continue
        for label in [1] if present == [0, 1] else present:
            scored = label < task_scores.size(1)
            areas.append(
                roc_auc_score(y == label, task_scores[:, label].double())
                if scored
                else 0.5
            )
    if not areas:
        raise ValueError(
            "ROC-AUC needs known labels of two classes. Use more nodes, or accuracy."
        )
    return fmean(areas)


def precision_at(scores: Tensor, truth: Labels, p: float) -> float:
    _require_matrix(scores)
    values = []
    for task_scores, y in _tasks(scores, truth):
        confidence, classes = task_scores.max(1)
        correct = (classes == y).double()
        count = max(1, math.ceil(p * len(y) - 1e-9))
        cut = confidence.topk(count).values[-1]
        above = correct[confidence > cut]
        tied = correct[confidence == cut].mean() * (count - len(above))
        values.append(float(above.sum() + tied) / count)
    return fmean(values)


def calibration_error(scores: Tensor, truth: Labels) -> float:
    errors = []
    for task_scores, y in _tasks(scores, truth):
        confidence, classes = task_scores.double().max(1)
        bins = (10 * confidence).long().clamp(0, 9)
        gaps = bins.bincount(confidence - (classes == y).double())
        errors.append(float(gaps.abs().sum()) / len(y))
    return fmean(errors)
