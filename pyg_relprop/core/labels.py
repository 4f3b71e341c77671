"""Checked labels."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.utils.seeding import random_stream

# Adds up over the processes that hold labels.
Total = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Labels:
    """The known labels inside a mask.

    ``target`` has one row for each node in ``index``: a class, class
    probabilities, or for ``multilabel`` one probability a task, NaN where unknown.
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
    def device(self) -> torch.device:
        return self.index.device

    @property
    def uniform(self) -> float:
        """The score of a node without evidence."""
        return 0.5 if self.multilabel else 1 / self.num_classes

    @property
    def unknown(self) -> float:
        """What users write for an unknown label."""
        return -1

    @property
    def is_soft(self) -> bool:
        """Whether some label is a probability other than 0 or 1, as a model's are."""
        return self.target.dim() == 2 and bool((self.target % 1 > 0).any())

    @property
    def classes(self) -> Tensor:
        """The likeliest class of each labelled node."""
        return self.target if self.target.dim() == 1 else self.rows().argmax(1)

    @property
    def y(self) -> Tensor:
        """The labelled rows as users write them: classes, or tasks with -1 for unknown."""
        return self.target.nan_to_num(-1) if self.multilabel else self.classes

    @property
    def given(self) -> Tensor:
        """Which entries of :meth:`rows` are known. Only tasks can be missing."""
        if self.multilabel:
            return ~self.target.isnan()
        return self.index.new_ones(len(self), self.num_classes, dtype=torch.bool)

    def shaped(self, rows: Tensor) -> Tensor:
        """Scores in the shape in which users get them."""
        return rows

    def rows(self, start: int = 0, stop: int | None = None) -> Tensor:
        """The labelled rows of B, in a range of columns."""
        stop = self.num_classes if stop is None else stop
        if self.target.dim() == 1:
            columns = torch.arange(start, stop, device=self.device)
            return (self.target[:, None] == columns).to(self.dtype)
        rows = self.target[:, start:stop].to(self.dtype)
        return rows.nan_to_num(self.uniform) if self.multilabel else rows

    def centered(
        self, prior: Tensor, start: int = 0, stop: int | None = None
    ) -> Tensor:
        """The labelled rows less a row of all classes; 0 where a task is unknown."""
        rows = self.rows(start, stop) - prior[start:stop]
        if self.multilabel:
            return rows.masked_fill(self.target[:, start:stop].isnan(), 0)
        return rows

    def frequencies(self, total: Total = torch.clone) -> Tensor:
        """The mean label; 1/2 for a task that is never known."""
        if self.target.dim() == 1:
            sums = self.target.bincount(minlength=self.num_classes).to(self.dtype)
            counts = torch.full_like(sums, len(self))
        else:
            sums = self.target.to(self.dtype).nansum(0)
            counts = (~self.target.isnan()).sum(0).to(self.dtype)
        sums, counts = total(torch.stack([sums, counts]))
        return torch.where(counts > 0, sums / counts.clamp(min=1), self.uniform)

    def scatter(self, rows: Tensor) -> Tensor:
        """One row a node: ``rows`` for the labelled ones, and zeros elsewhere."""
        shape = self.num_nodes, rows.size(1)
        out = allocate_like(rows, *shape).zero_()
        out[self.index] = rows
        return out

    def column_blocks(self, width: int) -> list[tuple[int, int]]:
        """Ranges of the columns to solve for. The last class follows from the others."""
        count = self.num_classes if self.multilabel else self.num_classes - 1
        return [(start, min(start + width, count)) for start in range(0, count, width)]

    def complete(self, evidence: Tensor, baseline: Tensor | float) -> Tensor:
        """Turns solved columns, which are deviations from a baseline, into scores in place."""
        if not self.multilabel:
            evidence[:, -1] = -evidence[:, :-1].sum(1)
        return evidence.add_(baseline)

    def clamp_(self, scores: Tensor, row_normalize: bool) -> Tensor:
        """Keeps scores above 0, and a task's below 1, where the log loss is finite."""
        eps = torch.finfo(scores.dtype).eps
        is_bounded = row_normalize and self.multilabel
        return scores.clamp_(eps, 1 - eps if is_bounded else None)

    def subset(self, keep: Tensor | slice) -> "Labels":
        return replace(self, index=self.index[keep], target=self.target[keep])

    def among(self, nodes: Tensor) -> "Labels":
        """The labels of some nodes, with no trace of the others, not even their classes."""
        chosen = torch.zeros(self.num_nodes, dtype=torch.bool, device=self.device)
        chosen[nodes] = True
        part = self.subset(chosen[self.index])
        if part.target.dim() == 2 or len(part) == 0:
            return part
        return replace(part, num_classes=int(part.target.max()) + 1)

    def stratify(self, folds: int, seed: int) -> Tensor:
        """A fold for each labelled node, with every class spread as evenly as it can be."""
        shuffle = random_stream("folds", seed).permutation(len(self))
        order = torch.from_numpy(shuffle).to(self.device)
        order = order[self.classes[order].argsort(stable=True)]
        return order.argsort() % folds


@dataclass(frozen=True)
class Values(Labels):
    """They are laid out as tasks are: independent columns, with NaN where unknown.

    ``is_flat`` says that ``y`` had the shape ``[n]``.
    """

    multilabel: bool = True
    is_flat: bool = False

    @property
    def uniform(self) -> float:
        return 0

    @property
    def unknown(self) -> float:
        return torch.nan

    @property
    def is_soft(self) -> bool:
        return False

    @property
    def classes(self) -> Tensor:
        """All nodes are of one class, so folds are dealt at random."""
        return torch.zeros_like(self.index)

    @property
    def y(self) -> Tensor:
        return self.shaped(self.target)

    def shaped(self, rows: Tensor) -> Tensor:
        return rows[:, 0] if self.is_flat else rows

    def clamp_(self, scores: Tensor, row_normalize: bool) -> Tensor:
        return scores


def standardise(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Columns of mean 0 and variance 1, with 0 for NaN, and their means and deviations."""
    mean = values.nanmean(0).nan_to_num()
    centred = (values - mean).nan_to_num()
    # In units of the largest, so that the squares of extreme values stay in range.
    largest = centred.abs().amax(0).where(centred.any(0), 1)
    counts = (~values.isnan()).sum(0).clamp(min=1)
    deviation = largest * ((centred / largest).square().sum(0) / counts).sqrt()
    return (centred / deviation).nan_to_num(), mean, deviation


def concatenated(parts: list[Labels]) -> Labels:
    """The labels of all parts, in the order of the parts."""
    index = torch.cat([part.index for part in parts])
    return replace(parts[0], index=index, target=torch.cat([p.target for p in parts]))
