"""Reads and checks labels and masks. Values outside the mask are never looked at."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.linalg.product import allocate
from pyg_relprop.operators.reading import is_integer, reject_hetero
from pyg_relprop.seeding import random_stream


@dataclass(frozen=True)
class Labels:
    """The known labels inside a mask.

    ``target`` has one row for each node in ``index``: a class, class probabilities,
    or for ``multilabel`` one probability a task, with 1/2 where it is unknown.
    """

    index: Tensor
    target: Tensor
    num_nodes: int
    num_classes: int
    multilabel: bool = False
    dtype: torch.dtype = torch.float32

    def __len__(self) -> int:
        return len(self.index)

    @property
    def uniform(self) -> float:
        """The score of a node without evidence."""
        return 0.5 if self.multilabel else 1 / self.num_classes

    @property
    def classes(self) -> Tensor:
        """The likeliest class of each labelled node."""
        return self.target if self.target.dim() == 1 else self.target.argmax(1)

    def rows(self, start: int = 0, stop: int | None = None) -> Tensor:
        """The labelled rows of B, in a range of columns."""
        stop = self.num_classes if stop is None else stop
        if self.target.dim() == 2:
            return self.target[:, start:stop].to(self.dtype)
        columns = torch.arange(start, stop, device=self.target.device)
        return (self.target[:, None] == columns).to(self.dtype)

    def scatter(self, rows: Tensor) -> Tensor:
        """One row a node: ``rows`` for the labelled ones, and zeros elsewhere."""
        shape = self.num_nodes, rows.size(1)
        out = allocate(*shape, dtype=rows.dtype, device=rows.device).zero_()
        out[self.index] = rows
        return out

    def column_blocks(self, width: int) -> Iterator[tuple[int, int]]:
        """Ranges of the columns to solve for. The last class follows from the others."""
        count = self.num_classes if self.multilabel else self.num_classes - 1
        for start in range(0, count, width):
            yield start, min(start + width, count)

    def complete(self, evidence: Tensor, baseline: Tensor | float) -> Tensor:
        """Turns solved columns, which are deviations from a baseline, into scores in place."""
        if not self.multilabel:
            evidence[:, -1] = -evidence[:, :-1].sum(1)
        return evidence.add_(baseline)

    def subset(self, keep: Tensor) -> "Labels":
        return replace(self, index=self.index[keep], target=self.target[keep])

    def deal(self, folds: int, seed: int) -> Tensor:
        """A fold for each labelled node, with every class spread as evenly as it can be."""
        shuffle = random_stream("folds", seed).permutation(len(self))
        order = torch.from_numpy(shuffle).to(self.index.device)
        order = order[self.classes[order].argsort(stable=True)]
        return order.argsort() % folds


def count_rows(y: Any) -> int:
    reject_hetero(y)
    if not isinstance(y, Tensor):
        raise TypeError(
            f"y must be a tensor of labels, got {type(y).__name__}. Pass data.y."
        )
    if y.dim() not in (1, 2) or y.is_complex() or y.shape[1:] == (0,):
        raise ValueError(
            f"y must be real, of shape [n], [n, 1] or [n, classes], got {list(y.shape)}."
        )
    return len(y)


def read_mask(mask: Any, num_nodes: int, device: torch.device) -> Tensor:
    """The sorted, distinct nodes of a boolean mask or an index tensor."""
    if mask is None:
        return torch.arange(num_nodes, device=device)
    reject_hetero(mask)
    mask = torch.as_tensor(mask, device=device)
    if mask.dim() > 2 or (mask.dim() == 2 and mask.size(1) != 1):
        raise ValueError(
            f"The mask has shape {list(mask.shape)}, with several split columns. Choose "
            "one split, as in data.train_mask[:, 0]."
        )
    mask = mask.reshape(-1)
    if mask.dtype == torch.bool:
        if len(mask) != num_nodes:
            raise ValueError(
                f"The mask has {len(mask)} entries, but y has {num_nodes} rows. A boolean "
                "mask needs one entry a node."
            )
        return mask.nonzero()[:, 0]
    if len(mask) == 0:
        return mask.long()
    if not is_integer(mask):
        raise ValueError(
            f"The mask must be boolean or node indices, got {mask.dtype}. Call .bool() on it."
        )
    low, high = (int(bound) for bound in mask.long().aminmax())
    if low < 0 or high >= num_nodes:
        raise ValueError(
            f"The mask holds node index {low if low < 0 else high}, out of range for "
            f"{num_nodes} nodes. Use indices from 0 to {num_nodes - 1}."
        )
    if len(mask) == num_nodes > 2 and high <= 1:
        raise ValueError(
            "The mask has a 0 or 1 for every node, but integers are read as node "
            "indices. Call .bool() on it."
        )
    return mask.long().unique()


def read_labels(
    y: Tensor,
    mask: Any = None,
    *,
    num_classes: int | None = None,
    multilabel: bool = False,
    allow_empty: bool = False,
) -> Labels:
    num_nodes = count_rows(y)
    index = read_mask(mask, num_nodes, y.device)
    if not y.is_floating_point():
        y = y.long()
    values = (y if y.dim() == 2 else y[:, None])[index]
    if values.isinf().any():
        raise ValueError(
            "y holds an infinite label. Mark unknown labels with -1 or NaN."
        )
    unknown = values.isnan() | (values == -1)
    known = ~unknown.all(1)
    if multilabel or values.size(1) > 1:
        if num_classes not in (None, values.size(1)):
            raise ValueError(
                f"num_classes is {num_classes}, but y has {values.size(1)} columns. Leave "
                "num_classes out."
            )
        num_classes = values.size(1)
        if multilabel:
            target = _read_tasks(values[known], unknown[known])
        else:
            known &= (values != 0).any(1)
            target = _read_probabilities(values[known])
    else:
        target = _read_classes(values[known, 0], num_classes)
        num_classes = num_classes or (int(target.max()) + 1 if len(target) else 0)
    if len(target) == 0 and not allow_empty:
        raise no_labels_error()
    return Labels(index[known], target, num_nodes, num_classes, multilabel)


def no_labels_error() -> ValueError:
    return ValueError(
        "There is no labelled node: the mask is empty, or all labels in it are unknown "
        "(-1 or NaN). Pass a mask with at least one known label."
    )


def _read_classes(values: Tensor, num_classes: int | None) -> Tensor:
    if values.is_floating_point() and (values != values.round()).any():
        raise ValueError(
            "y holds fractions, but one column is read as class numbers. Give soft "
            "labels the shape [n, classes]."
        )
    classes = values.long()
    if (classes < 0).any():
        raise ValueError(
            f"y holds the label {int(classes.min())}. Number classes from 0, and mark "
            "unknown labels with -1 or NaN."
        )
    if num_classes is not None and (classes >= num_classes).any():
        raise ValueError(
            f"y holds class {int(classes.max())}, but num_classes is {num_classes}. "
            "Raise num_classes or leave it out."
        )
    return classes


def _read_probabilities(values: Tensor) -> Tensor:
    if not (values >= 0).all():
        raise ValueError(
            "A row of soft labels holds a negative value or NaN. Apply softmax to "
            "logits, mark unknown nodes with a whole row of NaN, or pass "
            "multilabel=True for independent tasks."
        )
    totals = values.sum(1, keepdim=True)
    if ((values == 0) | (values == 1)).all() and (totals > 1).any():
        raise ValueError(
            "A row of y marks several classes. Pass multilabel=True for independent tasks."
        )
    return values / totals


def _read_tasks(values: Tensor, unknown: Tensor) -> Tensor:
    target = torch.where(unknown, 0.5, values)
    if ((target < 0) | (target > 1)).any():
        raise ValueError(
            "With multilabel=True, y must hold values from 0 to 1, one column a task, "
            "with -1 or NaN for unknown."
        )
    return target
