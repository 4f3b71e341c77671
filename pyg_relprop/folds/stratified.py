"""Folds that are computed side by side, each with some training labels hidden."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels


class Cut(NamedTuple):
    """The labels are cut into equal ``parts``, and each of the ``folds`` holds out one."""

    parts: int
    folds: int
    seed: int


@dataclass(frozen=True, eq=False)
class Folds:
    """A fold may hide more labels than it scores.

    Attributes:
        held_in: For each label, the fold that hides and scores it, or -1.
        hidden: ``[labels, folds]``.
        in_blocks: Related labels are hidden together, so leaving one out would say too much.
    """

    labels: Labels
    held_in: Tensor
    hidden: Tensor
    in_blocks: bool = False

    @classmethod
    def of(cls, labels: Labels, held_in: Tensor, count: int) -> "Folds":
        """Each hides what it scores."""
        numbers = torch.arange(count, device=labels.device)
        return cls(labels, held_in, held_in[:, None] == numbers)

    @classmethod
    def hiding_nothing(cls, labels: Labels) -> "Folds":
        return cls.of(labels, torch.full_like(labels.index, -1), 1)


def stratified(labels: Labels, cut: Cut) -> Folds:
    part_of = labels.stratify(cut.parts, cut.seed)
    is_held = part_of < cut.folds
    if not labels.multilabel:
        # The only node of a class has nothing to be recognised by.
        is_held &= labels.classes.bincount()[labels.classes] > 1
    return Folds.of(labels, part_of.where(is_held, -1), cut.folds)
