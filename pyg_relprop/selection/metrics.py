"""Metrics, called as ``metric(scores, y, mask=None)``. Unknown labels never count.

``scores`` is ``[n, classes]``, or one column for two classes. Metrics that need only
the predicted classes also take those that ``predict`` returns. ROC-AUC and the average
precision rank logits by their softmax.

A ``y`` with several columns holds classes if each
known row sums to 1, and else binary tasks; ``multilabel`` overrules that. In a
regression, the score is the mean over the columns.

Each metric says in its attribute ``lower_is_better`` which way it counts.
"""

from collections.abc import Callable
from typing import ParamSpec

from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.labels.scores import read_scored, read_valued
from pyg_relprop.metrics import measures
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.utils.torch_state import untraced

Arguments = ParamSpec("Arguments")


def _public(function: Callable[Arguments, float]) -> Callable[Arguments, float]:
    public, named = untraced(function), METRICS.get(function.__name__)
    vars(public)["lower_is_better"] = bool(named and named.lower_is_better)
    return public


@_public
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


@_public
def macro_f1(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The mean F1 score of multi-label columns, or of the classes that are true or predicted.

    .. math::
        \frac{1}{\ell} \sum_c \frac{2 \, \mathrm{TP}_c}{2 \, \mathrm{TP}_c +
        \mathrm{FP}_c + \mathrm{FN}_c}

    Example:
        >>> round(macro_f1([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.67
    """
    return measures.macro_f1(*read_scored(scores, y, mask, multilabel))


@_public
def micro_f1(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The F1 score of all multi-label columns together. For classes, that is the accuracy.

    .. math::
        \frac{2 \, \mathrm{TP}}{2 \, \mathrm{TP} + \mathrm{FP} + \mathrm{FN}}

    Example:
        >>> round(micro_f1([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.67
    """
    return measures.micro_f1(*read_scored(scores, y, mask, multilabel))


@_public
def balanced_accuracy(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The mean recall of the true classes; for multi-label data, its mean over the columns.

    .. math::
        \frac{1}{\ell} \sum_c \frac{\mathrm{TP}_c}{\mathrm{TP}_c + \mathrm{FN}_c}

    Example:
        >>> round(balanced_accuracy([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.75
    """
    return measures.balanced_accuracy(*read_scored(scores, y, mask, multilabel))


@_public
def average_precision(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The area under the curve of precision :math:`P` and recall :math:`R` for class 1.

    Over more classes or multi-label columns, it is the mean. A column without a positive
    counts as 0.

    .. math::
        \sum_k (R_k - R_{k-1}) \, P_k

    Example:
        >>> round(average_precision([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        1.0
    """
    return measures.average_precision(*read_scored(scores, y, mask, multilabel))


@_public
def roc_auc(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The area under the ROC curve; the mean over multi-label columns, or over classes.

    .. math::
        P(F_{ic} > F_{jc}) + \tfrac{1}{2} P(F_{ic} = F_{jc}), \quad y_i = c \ne y_j

    Example:
        >>> roc_auc([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1])
        1.0
    """
    return measures.roc_auc(*read_scored(scores, y, mask, multilabel))


@_public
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


@_public
def f1(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The F1 score of class 1 of two; for multi-label data, its mean over the columns.

    .. math::
        \frac{2 \, \mathrm{TP}_1}{2 \, \mathrm{TP}_1 + \mathrm{FP}_1 + \mathrm{FN}_1}

    Example:
        >>> round(f1([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.67
    """
    return measures.f1(*read_scored(scores, y, mask, multilabel))


@_public
def log_loss(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The mean negative logarithm of the true class's probability. Lower is better.

    Scores that neither lie from 0 to 1 nor sum to 1 are taken for logits.

    .. math::
        -\frac{1}{n} \sum_i \log p_{i y_i}

    Example:
        >>> round(log_loss([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.41
    """
    return measures.log_loss(*read_scored(scores, y, mask, multilabel))


@_public
def calibration_error(
    scores: ArrayLike,
    y: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    multilabel: bool | None = None,
) -> float:
    r"""The mean gap between confidence and accuracy, in ten equally wide bins :math:`B`.

    Lower is better. It reads the scores as :func:`log_loss` does.

    .. math::
        \sum_B \frac{|B|}{n} \left| \mathrm{confidence}(B) - \mathrm{accuracy}(B) \right|

    Example:
        >>> round(calibration_error([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]], [0, 0, 1]), 2)
        0.3
    """
    return measures.calibration_error(*read_scored(scores, y, mask, multilabel))


@_public
def r2(values: ArrayLike, y: ArrayLike, mask: ArrayLike | None = None) -> float:
    r"""The share of the variance of ``y`` that the values explain.

    .. math::
        1 - \sum_i (v_i - y_i)^2 / \sum_i (y_i - \bar{y})^2

    Example:
        >>> round(r2([1.0, 2.0, 5.0], [1.0, 2.0, 4.0]), 2)
        0.79
    """
    return measures.r2(*read_valued(values, y, mask))


@_public
def mae(values: ArrayLike, y: ArrayLike, mask: ArrayLike | None = None) -> float:
    r"""The mean absolute error. Lower is better.

    .. math::
        \frac{1}{n} \sum_i |v_i - y_i|

    Example:
        >>> round(mae([1.0, 2.0, 5.0], [1.0, 2.0, 4.0]), 2)
        0.33
    """
    return measures.mae(*read_valued(values, y, mask))


@_public
def rmse(values: ArrayLike, y: ArrayLike, mask: ArrayLike | None = None) -> float:
    r"""The root of the mean squared error. Lower is better.

    .. math::
        \sqrt{\frac{1}{n} \sum_i (v_i - y_i)^2}

    Example:
        >>> round(rmse([1.0, 2.0, 5.0], [1.0, 2.0, 4.0]), 2)
        0.58
    """
    return measures.rmse(*read_valued(values, y, mask))
