"""Reads what another model predicts: logits, probabilities, classes or values."""

from typing import Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Base
from pyg_relprop.inputs.arrays import as_dense, is_integer
from pyg_relprop.inputs.labels.scores import two_columns
from pyg_relprop.metrics.measures import are_logits, probabilities

LEAST_CHANCE = 1e-7  # Single precision cannot tell a probability closer to 1.


def read_base(
    value: Any, held_out: bool, labels: Labels, nodes: Tensor | None = None
) -> Base:
    """It has a row for each of some ``nodes``, or for all."""
    given = as_dense(value, "base").detach()
    count = labels.num_nodes if nodes is None else len(nodes)
    if given.dim() not in (1, 2) or len(given) != count or given.is_complex():
        raise ValueError(
            f"base has shape {list(given.shape)}, but there are {count} nodes. Give it "
            "one row a node, with NaN where the model says nothing."
        )
    rows, width = given.reshape(count, -1), labels.num_classes
    if not labels.multilabel and rows.size(1) == 1:
        rows = _from_one_column(rows, width)
    if rows.size(1) < width or (labels.multilabel and rows.size(1) > width):
        raise ValueError(
            f"base has {rows.size(1)} columns, but y has {width}. Give it a column for "
            "each class, task or value."
        )
    rows = rows.to(labels.dtype if isinstance(labels, Values) else torch.float32)
    is_known = ~rows.isnan().any(1)
    is_wrong = rows.isinf() if isinstance(labels, Values) else rows.isposinf()
    if is_wrong.any() or not is_known.any():
        raise ValueError(
            "base holds an infinite value, or only NaN. Check the model's output."
        )
    shape = labels.num_nodes, rows.size(1)
    logits = rows.new_full(shape, torch.nan, device=labels.device)
    known = (torch.arange(count) if nodes is None else nodes.cpu())[is_known.cpu()]
    given = _as_logits(rows[is_known], labels)
    logits[known.to(labels.device)] = given.to(labels.device)
    return Base(logits, held_out)


def _from_one_column(column: Tensor, width: int) -> Tensor:
    if is_integer(column) or column.dtype == torch.bool:
        highest = int(column.max())
        if highest >= 10 * max(width, 2) or column.long().min() < -1:
            raise ValueError(
                f"base holds integers that are none of the {width} classes. Pass scores."
            )
        marks = column == torch.arange(max(width, highest + 1), device=column.device)
        return marks.float().where(column.long() >= 0, torch.nan)
    if width != 2:
        return column
    is_known = ~column.isnan()[:, 0]
    both = column.new_full((len(column), 2), torch.nan, dtype=torch.float32)
    both[is_known] = two_columns(column[is_known]).float()
    return both


def _as_logits(rows: Tensor, labels: Labels) -> Tensor:
    if isinstance(labels, Values):
        return rows
    if not rows.isneginf().any() and are_logits(rows, labels.multilabel):
        return rows
    chances = probabilities(rows, labels.multilabel)
    if labels.multilabel:
        return chances.logit(LEAST_CHANCE)
    return chances.clamp(min=LEAST_CHANCE).log()
