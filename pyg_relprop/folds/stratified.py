"""Folds that are computed side by side, each with some training labels hidden."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels


class Cut(NamedTuple):
    """The labels are cut into equal ``parts``, and each of the ``folds`` holds out one.

    A single fold that ``is_pooled`` hides two parts, which are the same for every seed.
    """

    parts: int
    folds: int
    seed: int
    is_pooled: bool = False


@dataclass(frozen=True, eq=False)
class Folds:
    """A fold may hide more labels than it scores.

    Attributes:
        held_in: For each label, the fold that hides and scores it, or -1.
        hidden: ``[labels, folds]``.
        in_blocks: Related labels are hidden together, so leaving one out would say too much.
        pool: These folds before the seed chose half of their held-out labels.
    """

    labels: Labels
    held_in: Tensor
    hidden: Tensor
    in_blocks: bool = False
    pool: "Folds | None" = None

    @classmethod
    def of(cls, labels: Labels, held_in: Tensor, count: int) -> "Folds":
        """Each hides what it scores."""
        numbers = torch.arange(count, device=labels.device)
        return cls(labels, held_in, held_in[:, None] == numbers)

    @classmethod
    def hiding_nothing(cls, labels: Labels) -> "Folds":
        return cls.of(labels, torch.full_like(labels.index, -1), 1)

    def regrouped(self, count: int, stream: np.random.Generator) -> Tensor:
        """For each label, one of ``count`` random groups. Labels that a fold hides together
        stay together, so a model that is fitted to the other groups has seen none of them."""
        labels, folds = self.hidden.shape
        drawn = torch.from_numpy(stream.permutation(labels) % count).to(self.held_in)
        of_folds = drawn.new_tensor(stream.permutation(max(folds, count)) % count)
        return of_folds[self.hidden.byte().argmax(1)].where(self.hidden.any(1), drawn)


def stratified(labels: Labels, cut: Cut) -> Folds:
    part_of = labels.stratify(cut.parts, cut.seed)
    is_held = part_of < cut.folds
    if not labels.multilabel:
        # The only node of a class has nothing to be recognised by.
        is_held &= labels.classes.bincount()[labels.classes] > 1
    return Folds.of(labels, part_of.where(is_held, -1), cut.folds)


def pooled(make: Callable[[Cut], Folds], cut: Cut) -> Folds:
    """Where the cut allows it, all seeds hide the same labels and so can share work."""
    if not cut.is_pooled:
        return make(cut)
    pool = make(Cut(cut.parts // 2, 1, 0))
    held = (pool.held_in >= 0).nonzero()[:, 0]
    unscored = held[pool.labels.subset(held).stratify(2, cut.seed) == 1]
    return replace(pool, held_in=pool.held_in.index_fill(0, unscored, -1), pool=pool)
