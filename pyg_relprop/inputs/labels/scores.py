"""Reads the scores that ``predict``, the metrics and ``compare`` are given."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.arrays import as_dense, has_names, is_text
from pyg_relprop.inputs.labels.names import base_like, named_labels, titles_of
from pyg_relprop.inputs.labels.targets import read_truth, read_y
from pyg_relprop.inputs.labels.values import read_values
from pyg_relprop.tables.columns.naming import places_of
from pyg_relprop.utils.errors import listing


def read_scores(value: Any, num_rows: int | None = None) -> Tensor:
    scores = as_dense(value, "scores").detach()
    if (
        scores.dim() != 2
        or num_rows not in (None, len(scores))
        or not scores.isfinite().all()
    ):
        raise ValueError(
            f"scores must be finite and of shape [{num_rows or 'n'}, classes], got "
            f"{list(scores.shape)}. Pass a method's output."
        )
    return scores.to(torch.promote_types(scores.dtype, torch.float32))


def two_columns(output: Tensor) -> Tensor:
    """The scores of two classes from a binary model's one probability or logit a node."""
    output = output.reshape(-1, 1).to(torch.promote_types(output.dtype, torch.float32))
    if ((output >= 0) & (output <= 1)).all():
        return torch.cat([1 - output, output], dim=1)
    return torch.cat([-output, output], dim=1) / 2  # The softmax is then the sigmoid.


def read_scored(
    scores: Any, y: Any, mask: Any, multilabel: bool | None
) -> tuple[Tensor, Labels]:
    """The known labels inside the mask, and the scores or classes of those nodes."""
    goes_by_order = is_text(y) and not has_names(scores)
    given, mask = _in_order_of(y, scores, mask)
    scores, y = as_dense(given, "scores").detach(), read_y(y)
    if goes_by_order and scores.shape[1:] != (int(y.max()) + 1,):
        raise ValueError(
            f"y has {int(y.max()) + 1} names, which do not tell the columns of scores. Pass "
            "pandas.Categorical(y, class_names)."
        )
    truth = read_truth(y, mask, multilabel)
    if (
        scores.dim() not in (1, 2)
        or len(scores) != len(y)
        or (truth.multilabel and scores.shape != (len(y), truth.num_classes))
    ):
        raise ValueError(
            f"scores has shape {list(scores.shape)} and y has {list(y.shape)}. Pass both "
            "for the same nodes and tasks."
        )
    if not truth.multilabel and titles_of(given):
        _refuse_other_numbers(given, truth)
    if not truth.multilabel and scores.shape[1:] in ((), (1,)):
        scores = _read_one_column(scores, truth)
    return scores[truth.index.to(scores.device)], truth


def read_valued(values: Any, y: Any, mask: Any) -> tuple[Tensor, Labels]:
    """As :func:`read_scored`, for a regression."""
    values, mask = _in_order_of(y, values, mask)
    values, y = as_dense(values, "values").detach(), read_y(y)
    if values.shape[:1] != y.shape[:1] or values.numel() != y.numel():
        raise ValueError(
            f"values has shape {list(values.shape)} and y has {list(y.shape)}. Pass both "
            "for the same nodes and columns."
        )
    truth = read_values(y, mask)
    rows = values.reshape(len(y), -1)[truth.index.to(values.device)]
    if not rows.cpu()[truth.given.cpu()].isfinite().all():
        raise ValueError(
            "values is NaN or infinite where y is known. Predict those too."
        )
    return rows, truth


def _in_order_of(y: Any, scores: Any, mask: Any) -> tuple[Any, Any]:
    """pandas data goes by the index of ``y``, and the columns of scores by its names."""
    if hasattr(y, "iloc"):
        from pyg_relprop.tables.nodes import in_order_of

        scores, mask = in_order_of(y.index, scores), in_order_of(y.index, mask)
    if _is_titled(scores) or has_names(scores):
        scores = by_name(scores, named_labels(y, None)[1])
    return scores, mask


def _is_titled(scores: Any) -> bool:
    """Whether it is a table, or one column of a table."""
    return hasattr(scores, "columns") or hasattr(scores, "to_frame")


def by_name(scores: Any, names: Sequence[str]) -> Any:
    """Named classes and the columns of a table follow the ``names``, of which the last may
    mark the unknown."""
    if has_names(scores):
        return base_like(scores, names)[0] if names else scores
    if not _is_titled(scores):
        return scores
    width = max(math.prod(scores.shape[1:]), 2)
    names = names or [*map(str, range(width))]
    return base_like(scores, names[:width], name="scores")[0]


def _refuse_other_numbers(table: Any, truth: Labels) -> None:
    """As a model gives them whose classes do not count from 0."""
    classes = truth.classes.unique().tolist()
    places = places_of([*map(str, classes)], titles := titles_of(table))
    if len(titles) > 1 and None not in places and places != classes:
        raise ValueError(
            f"scores has the columns {listing(titles)}, but column i stands for class i. "
            "Number the classes from 0, or add columns for those that are missing."
        )


def _read_one_column(scores: Tensor, truth: Labels) -> Tensor:
    """It holds classes, a binary model's output, or the scores of the only class seen."""
    if not scores.is_floating_point():
        return scores.flatten()
    if scores.dim() == 2 and torch.allclose(scores, torch.ones_like(scores)):
        return scores
    is_class = (scores == scores.round()) & (scores >= -1) | scores.isnan()
    if scores.dim() == 1 and is_class.all():
        return scores
    if truth.num_classes > 2:
        raise ValueError(
            f"scores has one column, but y has {truth.num_classes} classes. Pass a "
            "column for each class, or the predicted classes as integers."
        )
    return two_columns(scores)
