"""Metrics, called as ``metric(scores, y, mask=None)``. Unknown labels never count.

``scores`` is ``[n, classes]``; :func:`accuracy` and :func:`macro_f1` also take the
classes that ``predict`` returns. A ``y`` with several columns holds classes if each
known row sums to 1, and else binary tasks; ``multilabel`` overrules that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import torch
from torch import Tensor

from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.scores import read_scored
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.selection import measures
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.torch_state import untraced

MetricLike: TypeAlias = str | Callable[[Tensor, Tensor], float]


@dataclass(frozen=True)
class Metric:
    """``measure`` takes the scores of the nodes of some labels; higher is better.

    A metric that ``is_users`` own may single out classes by their numbers.
    """

    name: str
    measure: Callable[[Tensor, Labels], float]
    ranks_nodes: bool = False
    is_users: bool = False


@untraced
def accuracy(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The share of nodes whose highest score is for the true class.

    .. math::
        \frac{1}{n} \sum_i \left[ \arg\max_c F_{ic} = y_i \right]

    Example:
        >>> round(accuracy([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.67
    """
    return measures.accuracy(*read_scored(scores, y, mask, multilabel))


@untraced
def macro_f1(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The mean F1 score of the classes that are true or predicted.

    .. math::
        \frac{1}{\ell} \sum_c \frac{2 \, \mathrm{TP}_c}{2 \, \mathrm{TP}_c +
        \mathrm{FP}_c + \mathrm{FN}_c}

    Example:
        >>> round(macro_f1([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.67
    """
    return measures.macro_f1(*read_scored(scores, y, mask, multilabel))


@untraced
def roc_auc(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The area under the ROC curve; the mean over tasks, or of each class against the rest.

    .. math::
        P(F_{ic} > F_{jc}) + \tfrac{1}{2} P(F_{ic} = F_{jc}), \quad y_i = c \ne y_j

    Example:
        >>> roc_auc([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1])
        1.0
    """
    return measures.roc_auc(*read_scored(scores, y, mask, multilabel))


@untraced
def precision_at(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    p: float,
    multilabel: bool | None = None,
) -> float:
    r"""The accuracy on the share ``p`` of nodes with the highest top score.

    Nodes that tie at the cut count in proportion, so their order does not matter.

    .. math::
        \frac{1}{\lceil pn \rceil} \sum_{i \in \mathrm{top}(p)}
        \left[ \arg\max_c F_{ic} = y_i \right]

    Example:
        >>> precision_at([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1], p=0.5)
        1.0
    """
    if not 0 < p <= 1:
        raise ValueError(f"'p' must be a share in (0, 1], got {p!r}.")
    return measures.precision_at(*read_scored(scores, y, mask, multilabel), p)


@untraced
def calibration_error(
    scores: ArrayLike, y: ArrayLike, mask: ArrayLike | None = None
) -> float:
    """The expected gap between confidence and accuracy, in ten equal-width bins."""
    return measures.calibration_error(*read_scored(scores, y, mask, None))


METRICS = {
    metric.name: metric
    for metric in (
        Metric("accuracy", measures.accuracy),
        Metric("macro_f1", measures.macro_f1),
        Metric("roc_auc", measures.roc_auc, ranks_nodes=True),
    )
}


def resolve_metric(metric: MetricLike) -> Metric:
    if metric in (accuracy, macro_f1, roc_auc):
        return METRICS[metric.__name__]
    if not callable(metric):
        return METRICS[check_choice("metric", metric, METRICS)]
    return Metric(
        getattr(metric, "__name__", "score"),
        lambda scores, truth: float(metric(scores, truth.y)),
        is_users=True,
    )


def over_ranks(metric: Metric, ranks: Ranks) -> Metric:
    """The metric on the nodes of all ranks. Few metrics add up, so all get all scores."""

    def measure(scores: Tensor, truth: Labels) -> float:
        parts = ranks.gather((scores.cpu(), truth.target.cpu()))
        scores, target = map(torch.cat, zip(*parts, strict=True))
        whole = replace(truth, index=torch.arange(len(target)), target=target)
        return metric.measure(scores, whole)

    return replace(metric, measure=measure)
