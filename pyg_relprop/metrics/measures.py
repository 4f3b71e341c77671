"""The arithmetic of the metrics. ``scores`` has one row for each node of ``truth``."""

import math
from collections.abc import Iterator
from statistics import fmean

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels

ROUNDING = 0.01  # Wide enough for probabilities in half precision.
LEAST_CHANCE = 1e-15  # So that one certain mistake does not make a loss infinite.


def _tasks(scores: Tensor, truth: Labels) -> list[tuple[Tensor, Tensor]]:
    """Scores and classes of the nodes with a known label, for each task."""
    scores = scores.detach().cpu()
    if not truth.multilabel:
        return [(scores, truth.classes.cpu())]
    target = truth.target.cpu()
    known = ~target.isnan() & (target != 0.5)
    middle = 0.0 if are_logits(scores, True) else 0.5
    columns = zip(scores.double().T, target.T, known.T, strict=True)
    return [
        (torch.stack([2 * middle - said, said], 1)[rows], (y[rows] > 0.5).long())
        for said, y, rows in columns
        if rows.any()
    ]


def _classes(scores: Tensor) -> Tensor:
    return scores if scores.dim() == 1 else scores.argmax(1)


def _require_matrix(scores: Tensor) -> None:
    if scores.dim() != 2:
        raise ValueError(
            "This metric needs scores. Pass scores of shape [n, classes], not classes."
        )


def accuracy(scores: Tensor, truth: Labels) -> float:
    return fmean((_classes(s) == y).double().mean() for s, y in _tasks(scores, truth))


def hits(scores: Tensor, truth: Labels) -> Tensor:
    """For each node of some classes, whether it is right."""
    return (_classes(scores).cpu() == truth.classes.cpu()).double()


def balanced_accuracy(scores: Tensor, truth: Labels) -> float:
    return fmean(
        fmean((_classes(s)[y == c] == c).double().mean() for c in y.unique())
        for s, y in _tasks(scores, truth)
    )


def _f1_terms(scores: Tensor, truth: Labels, is_binary: bool = False) -> Tensor:
    """For each task, or class that occurs: twice its hits, and its true and predicted nodes."""
    terms = []
    for task_scores, y in _tasks(scores, truth):
        predicted = _classes(task_scores).long()
        classes = torch.cat([y, predicted[predicted >= 0]]).unique()
        for label in [1] if truth.multilabel or is_binary else classes:
            is_true, is_said = y == label, predicted == label
            terms.append([2 * (is_true & is_said).sum(), is_true.sum() + is_said.sum()])
    return torch.tensor(terms, dtype=torch.float64).T


def macro_f1(scores: Tensor, truth: Labels, is_binary: bool = False) -> float:
    found, counts = _f1_terms(scores, truth, is_binary)
    return float((found / counts.clamp(min=1)).mean())


def f1(scores: Tensor, truth: Labels) -> float:
    if truth.num_classes > 2 and not truth.multilabel:
        raise ValueError("f1 scores class 1 of two. Use macro_f1 for more classes.")
    return macro_f1(scores, truth, is_binary=True)


def micro_f1(scores: Tensor, truth: Labels) -> float:
    if not truth.multilabel:
        return accuracy(scores, truth)
    found, counts = _f1_terms(scores, truth).sum(1)
    return float(found / counts.clamp(min=1))


def _comparable(scores: Tensor) -> Tensor:
    """Across the nodes. The logits of classes tell only by their differences."""
    if not are_logits(scores, False):
        return scores
    # Of two classes, the difference ranks as the softmax does, and never rounds to a tie.
    scores = scores.double()
    return scores - scores.flip(1) if scores.size(1) == 2 else scores.log_softmax(1)


def _rankings(scores: Tensor, truth: Labels) -> Iterator[tuple[Tensor, Tensor]]:
    """Which nodes are in a class, and their scores for it. Of two classes, only for 1."""
    _require_matrix(scores)
    scores = scores if truth.multilabel else _comparable(scores.cpu())
    for task_scores, y in _tasks(scores, truth):
        for label in [1] if y.max() <= 1 else y.unique().tolist():
            is_scored = label < task_scores.size(1)
            column = task_scores[:, label] if is_scored else torch.zeros(len(y))
            yield y == label, column.double()


def roc_auc(scores: Tensor, truth: Labels) -> float:
    from sklearn.metrics import roc_auc_score

    areas = [
        roc_auc_score(is_in, column)
        for is_in, column in _rankings(scores, truth)
        if is_in.any() and not is_in.all()
    ]
    if not areas:
        raise ValueError(
            "ROC-AUC needs known labels of two classes. Use more nodes, or accuracy."
        )
    return fmean(areas)


def average_precision(scores: Tensor, truth: Labels) -> float:
    from sklearn.metrics import average_precision_score

    return fmean(
        average_precision_score(is_in, column) if is_in.any() else 0
        for is_in, column in _rankings(scores, truth)
    )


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


def are_logits(scores: Tensor, multilabel: bool) -> bool:
    """Scores are votes if they lie from 0 to 1, or if those of the classes sum to 1.
    Multi-label scores are logits if over a tenth lie outside of -0.5 to 1.5."""
    if multilabel:  # A few of the cosine method's votes overshoot.
        return 10 * int(((scores - 0.5).abs() > 1).sum()) > scores.numel()
    low, high = scores.aminmax()
    if low > -ROUNDING and high < 1 + ROUNDING:
        return False
    return bool(((scores.sum(1) - 1).abs() > ROUNDING).any())


def probabilities(scores: Tensor, multilabel: bool) -> Tensor:
    _require_matrix(scores)
    if are_logits(scores, multilabel):
        return scores.sigmoid() if multilabel else scores.softmax(1)
    if multilabel:
        return scores.clamp(0, 1)
    votes = scores.clamp(min=0)
    return votes.div_(votes.sum(1, keepdim=True)).nan_to_num_(1 / scores.size(1))


def _chances(scores: Tensor, truth: Labels) -> list[tuple[Tensor, Tensor]]:
    return _tasks(probabilities(scores.cpu().double(), truth.multilabel), truth)


def log_loss(scores: Tensor, truth: Labels) -> float:
    losses = []
    for chances, y in _chances(scores, truth):
        # A class that the training nodes lacked has no column.
        of_truth = chances.gather(1, y[:, None].clamp(max=chances.size(1) - 1))[:, 0]
        of_truth *= y < chances.size(1)
        losses.append(-of_truth.clamp(min=LEAST_CHANCE).log().mean())
    return fmean(losses)


def calibration_error(scores: Tensor, truth: Labels) -> float:
    errors = []
    for chances, y in _chances(scores, truth):
        confidence, classes = chances.max(1)
        bins = (10 * confidence).long().clamp(0, 9)
        excess = confidence - (classes == y).double()
        gaps = excess.new_zeros(10).index_add_(0, bins, excess)
        errors.append(float(gaps.abs().sum()) / len(y))
    return fmean(errors)


def _columns(values: Tensor, truth: Labels) -> Iterator[tuple[Tensor, Tensor]]:
    """The known values of each column, and the errors at them."""
    for said, y in zip(values.detach().cpu().T, truth.target.cpu().T, strict=True):
        if (is_known := ~y.isnan()).any():
            yield y[is_known].double(), said[is_known].double() - y[is_known]


def r2(values: Tensor, truth: Labels) -> float:
    """As in scikit-learn, equal labels give 1 if they are met, and else 0."""
    return fmean(
        1 - errors.square().mean() / y.var(correction=0)
        if y.min() < y.max()
        else not errors.any()
        for y, errors in _columns(values, truth)
    )


def mae(values: Tensor, truth: Labels) -> float:
    return fmean(errors.abs().mean() for _, errors in _columns(values, truth))


def rmse(values: Tensor, truth: Labels) -> float:
    return fmean(errors.square().mean().sqrt() for _, errors in _columns(values, truth))
