"""Reads numbers as labels, for regression."""

from typing import Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import Values
from pyg_relprop.inputs.arrays import has_names
from pyg_relprop.inputs.labels.targets import no_labels_error, read_mask
from pyg_relprop.linalg.devices import working_dtype

_EXACT_IN_FLOAT32 = 2**24


def refuse_names(y: Any) -> None:
    if has_names(y):
        raise ValueError(
            "y holds names or categories, but a regression needs numbers. Convert them, or "
            "predict them as classes."
        )


def as_floats(y: Tensor) -> Tensor:
    """Integers get the smallest float type that holds them."""
    if y.is_floating_point():
        return y
    is_huge = bool((y.long().abs() > _EXACT_IN_FLOAT32).any())
    return y.to(working_dtype(torch.float64 if is_huge else torch.float32, y.device))


def read_values(y: Tensor, mask: Any, *, is_part: bool = False) -> Values:
    """``is_part`` values are not all that is learned from, so they may be none."""
    index = read_mask(mask, len(y), y.device)
    rows = as_floats(y.detach().reshape(len(y), -1)[index])
    rows = rows.to(working_dtype(rows.dtype, y.device))
    if rows.isinf().any():
        raise ValueError("y holds an infinite value. Mark unknown values with NaN.")
    given = ~rows.isnan()
    if not is_part and not given.any():
        raise no_labels_error()
    if not is_part and not given.any(0).all():
        raise ValueError(
            f"Column {int((~given.any(0)).nonzero()[0])} of y has no known value inside "
            "the mask. Leave that column out."
        )
    known = given.any(1)
    shape, is_flat = (len(y), rows.size(1)), y.dim() == 1
    return Values(index[known], rows[known], *shape, dtype=rows.dtype, is_flat=is_flat)
