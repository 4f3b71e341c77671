"""Folds that are computed side by side, each with some training labels hidden."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels


@dataclass(frozen=True, eq=False)
class Folds:
    """``hidden_in`` has for each label the fold that hides it, or -1."""

    labels: Labels
    hidden_in: Tensor
    count: int

    @classmethod
    def hiding_nothing(cls, labels: Labels) -> "Folds":
        return cls(labels, torch.full_like(labels.index, -1), 1)

    @classmethod
    def stratified(cls, labels: Labels, parts: int, count: int, seed: int) -> "Folds":
        """Cuts the labels into equal ``parts``, of which the first ``count`` are hidden."""
        part_of = labels.stratify(parts, seed)
        is_hidden = part_of < count
        if not labels.multilabel:
            # The only node of a class has nothing to be recognised by.
            is_hidden &= labels.classes.bincount()[labels.classes] > 1
        return cls(labels, part_of.where(is_hidden, -1), count)
