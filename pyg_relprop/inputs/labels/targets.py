"""Reads and checks ``y`` and masks. Values outside the mask are never looked at."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.arrays import (
    as_dense,
    is_boolean,
    is_integer,
    names_of,
    with_categories,
)
from pyg_relprop.inputs.limits import MAX_CLASSES, check_class_gaps
from pyg_relprop.linalg.devices import working_dtype
from pyg_relprop.tables.columns.missing import unknown_marks

_USE_REGRESSION = (
    "To predict numbers, use AutoPropagate(regression=True), or compare with "
    'metric="r2".'
)


def read_y(value: Any) -> Tensor:
    y = as_dense(value := with_categories(value), "y")
    if y.dim() not in (1, 2) or y.is_complex() or y.shape[1:] == (0,):
        raise ValueError(
            f"y must be real, of shape [n], [n, 1] or [n, classes], got {list(y.shape)}."
        )
    return _without_marks(y, names) if (names := names_of(value)) else y


def _without_marks(codes: Tensor, names: tuple[str, ...]) -> Tensor:
    """Categories such as "Unknown" are no classes, by the rule for label files.

    The rule does not get to see the counts, since no label outside the mask may matter.
    """
    marks, _ = unknown_marks(dict.fromkeys(names, 1))
    for place, name in enumerate(names):
        if name in marks and (is_marked := codes == place).any():
            warnings.warn(
                f"The labels {name!r} are taken as unknown. If that is a class, rename "
                "it or pass the classes as numbers.",
                stacklevel=2,
            )
            codes = codes.masked_fill(is_marked, -1)
    return codes


def read_mask(value: Any, num_nodes: int, device: torch.device) -> Tensor:
    """The sorted, distinct nodes of a boolean mask or of indices."""
    if value is None:
        return torch.arange(num_nodes, device=device)
    return read_nodes(value, num_nodes, "The mask").unique().to(device)


def read_nodes(value: Any, num_nodes: int, name: str) -> Tensor:
    """Those of a boolean mask, or indices as they were listed."""
    if names_of(value):
        raise ValueError(
            f"{name} holds names, but the nodes have none. Pass a boolean mask or indices."
        )
    mask = as_dense(value, name)
    if mask.is_floating_point() and is_boolean(value):
        mask = mask == 1  # A gap is outside.
    if mask.dim() > 2 or (mask.dim() == 2 and mask.size(1) != 1):
        raise ValueError(
            f"{name} has shape {list(mask.shape)}, with several split columns. Choose "
            "one split, as in data.train_mask[:, 0]."
        )
    mask = mask.reshape(-1)
    if mask.dtype == torch.bool:
        if len(mask) != num_nodes:
            raise ValueError(
                f"{name} has {len(mask)} entries, but y has {num_nodes} rows. A boolean "
                "mask needs one entry a node."
            )
        return mask.nonzero()[:, 0]
    if len(mask) == 0:
        return mask.long()
    if not is_integer(mask):
        raise ValueError(
            f"{name} must be boolean or node indices, got {mask.dtype}. Call .bool() on it."
        )
    low, high = (int(bound) for bound in mask.long().aminmax())
    if low < 0 or high >= num_nodes:
        raise ValueError(
            f"{name} holds node index {low if low < 0 else high}, out of range for "
            f"{num_nodes} nodes. Use indices from 0 to {num_nodes - 1}."
        )
    if len(mask) == num_nodes > 2 and high <= 1:
        raise ValueError(
            f"{name} has a 0 or 1 for every node, but integers are read as node "
            "indices. Call .bool() on it."
        )
    return mask.long()


def read_labels(
    y: Tensor,
    mask: Any = None,
    *,
    num_classes: int | None = None,
    multilabel: bool = False,
    is_part: bool = False,
) -> Labels:
    """``is_part`` labels are not all that is learned from, so they may be none or alike."""
    index = read_mask(mask, len(y), y.device)
    values = (y if y.dim() == 2 else y[:, None])[index]
    if values.is_floating_point():
        values = values.to(working_dtype(values.dtype, y.device))
    else:
        values = values.long()
    if values.isinf().any():
        raise ValueError(
            "y holds an infinite label. Mark unknown labels with -1 or NaN."
        )
    minus_one = values == -1
    unknown = values.isnan() | minus_one
    known = ~unknown.all(1)
    if multilabel or values.size(1) > 1:
        if num_classes not in (None, values.size(1)):
            raise ValueError(
                f"num_classes is {num_classes}, but y has {values.size(1)} columns. Leave "
                "num_classes out."
            )
        num_classes = values.size(1)
        values = values if values.is_floating_point() else values.float()
        if multilabel:
            target = _read_tasks(values[known], unknown[known])
        else:
            known &= (values != 0).any(1)
            target = _read_probabilities(values[known], minus_one[known])
    else:
        target = _read_classes(values[known, 0], num_classes)
        if num_classes is None and not is_part:
            check_class_gaps(target, len(y))
        num_classes = num_classes or (int(target.max()) + 1 if len(target) else 0)
    labels = Labels(index[known], target, len(y), num_classes, multilabel)
    if not is_part:
        _check_variety(labels, int(minus_one.sum()))
    return labels


def read_truth(
    y: Tensor, mask: Any, multilabel: bool | None, *, is_part: bool = False
) -> Labels:
    """The labels to score against: classes, or tasks where ``y`` cannot be classes."""
    is_guess = multilabel is None
    if multilabel is None:
        multilabel = _holds_tasks(y)
    labels = read_labels(y.detach(), mask, multilabel=multilabel, is_part=is_part)
    if multilabel or labels.target.dim() == 1:
        return labels
    if is_guess and (y[read_mask(mask, len(y), y.device)] == 0).all(1).any():
        warnings.warn(
            "No row of y marks several columns, so they are read as classes, and rows "
            "of zeros as unknown. Pass multilabel=True for multi-label data, "
            "or multilabel=False to silence this warning.",
            stacklevel=2,
        )
    return replace(labels, target=labels.classes)


def _holds_tasks(y: Tensor) -> bool:
    if y.dim() == 1 or y.size(1) == 1:
        return False
    y = y.float()
    unknown = y.isnan() | (y == -1)
    totals = y.sum(1)[~unknown.all(1)]
    # Wide enough for probabilities in half precision.
    is_class = ((totals - 1).abs() < 0.01) | (totals == 0)
    return bool((unknown.any(1) != unknown.all(1)).any() or not is_class.all())


def no_labels_error() -> ValueError:
    return ValueError(
        "There is no labelled node: the mask is empty, or all labels in it are unknown "
        "(-1 or NaN). Pass a mask with at least one known label."
    )


def _check_variety(labels: Labels, minus_ones: int) -> None:
    if len(labels) == 0:
        raise no_labels_error()
    if minus_ones < 2 or (labels.target.dim() == 2 and not labels.multilabel):
        return
    values = labels.target[~labels.target.isnan()]
    if len(values) > 1 and values.min() == values.max():
        warnings.warn(
            f"All known labels are {values[0].item():g}, because the {minus_ones:,} "
            "labels of -1 mean unknown. If -1 is a class, number the classes from 0, "
            "as in (y > 0).long().",
            stacklevel=2,
        )


def _read_classes(values: Tensor, num_classes: int | None) -> Tensor:
    if values.is_floating_point() and (values != values.round()).any():
        raise ValueError(
            "y holds fractions, but one column is read as class numbers. Give soft "
            f"labels the shape [n, classes]. {_USE_REGRESSION}"
        )
    low, high = map(int, values.detach().aminmax()) if len(values) else (0, 0)
    if low < 0:
        raise ValueError(
            f"y holds the label {low}. Number classes from 0, and mark unknown labels "
            f"with -1 or NaN. {_USE_REGRESSION}"
        )
    if high >= MAX_CLASSES:
        raise ValueError(
            f"y holds class {high:,}, but at most {MAX_CLASSES:,} classes are "
            "supported. Number classes from 0 without gaps, as "
            "y.unique(return_inverse=True) does, and mark unknown labels with -1. "
            + _USE_REGRESSION
        )
    if num_classes is not None and high >= num_classes:
        raise ValueError(
            f"y holds class {high}, but num_classes is {num_classes}. Raise "
            "num_classes or leave it out."
        )
    return values.long()


def _read_probabilities(values: Tensor, minus_one: Tensor) -> Tensor:
    if not (values >= 0).all():
        signs = "write 0 in place of -1, " if minus_one.any() else ""
        raise ValueError(
            "A row of soft labels holds a negative value or NaN. Apply softmax to "
            f"logits, {signs}mark unknown nodes with a whole row of NaN, or pass "
            f"multilabel=True for multi-label data. {_USE_REGRESSION}"
        )
    totals = values.sum(1, keepdim=True)
    if ((values == 0) | (values == 1)).all() and (totals > 1).any():
        raise ValueError(
            "A row of y marks several classes. Pass multilabel=True for multi-label data."
        )
    return values / totals


def _read_tasks(values: Tensor, unknown: Tensor) -> Tensor:
    target = values.masked_fill(unknown, torch.nan)
    if ((target < 0) | (target > 1)).any():
        raise ValueError(
            "With multilabel=True, y must hold values from 0 to 1, one column a task, "
            f"with -1 or NaN for unknown. {_USE_REGRESSION}"
        )
    return target
