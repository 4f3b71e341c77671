"""Folds that are run one after another, each with its own fit."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, concatenated
from pyg_relprop.utils.progress import stages

FOLDS = 5
MOST_HELD = 5000  # In one fold, unless more are wanted.
# The training and the held-out labels of each fold.
Pairs = list[tuple[Labels, Labels]]


def stratified_folds(
    labels: Labels, count: int, seed: int, first: int | None = None
) -> Pairs:
    """Of ``count`` folds, all or only the ``first``."""
    if len(labels) < 2:
        raise ValueError(
            "Cross-validation needs two labelled nodes. Pass val_mask, or skip select."
        )
    fold_of = labels.stratify(count, seed)
    return [
        (labels.subset(fold_of != fold), labels.subset(fold_of == fold))
        for fold in range(min(count, len(labels), first or count))
    ]


def out_of_fold(
    predict: Callable[[Labels], Tensor], labels: Labels, seed: int, wanted: int
) -> tuple[Tensor, Labels]:
    """The scores of the ``wanted`` number of labels or of all, and those labels.

    ``predict`` gives the scores of all nodes, from some training labels.
    """
    count = max(FOLDS, len(labels) // max(MOST_HELD, wanted))
    needed = math.ceil(count * wanted / len(labels))
    pairs = stratified_folds(labels, count, seed, needed)
    found = [predict(shown)[hidden.index] for shown, hidden in stages(pairs)]
    return torch.cat(found), concatenated([hidden for _, hidden in pairs])
