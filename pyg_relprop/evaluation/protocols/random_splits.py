"""Seeded random splits."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.dataset.splits import Split, make_split
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.seeding import random_stream


class Shares(NamedTuple):
    """Of the known nodes. ``per_class`` stands in for the share that is ``labelled``."""

    labelled: float
    validation: float
    per_class: int | None = None

    def __str__(self) -> str:
        training = f"{100 * self.labelled:g}% training"
        if self.per_class:
            training = f"{self.per_class} training nodes a class"
        return f"{training}, {100 * self.validation:.3g}% validation"

    def sizes(self, count: int) -> tuple[int, int]:
        return max(2, round(self.labelled * count)), round(self.validation * count)


def random_split(
    labels: Labels, labelled: float, validation: float, seed: int, repeat: int
) -> Split:
    """As in the paper, which lets a rare class miss a part."""
    train, val = Shares(labelled, validation).sizes(len(labels))
    nodes = _shuffled(labels, seed, repeat).index
    return make_split(labels, nodes.tensor_split([train, train + val]))


def draw_parts(
    labels: Labels, shares: Shares, count: int, seed: int, repeat: int
) -> tuple[Tensor, ...]:
    """The training, the validation and the other nodes. The ``shares`` are of ``count`` nodes.

    Each part gets every class if there is room and there are nodes enough.
    """
    rest, parts = _shuffled(labels, seed, repeat), []
    if shares.per_class and labels.multilabel:
        raise ValueError(
            f"{name_option('per_class')} needs one class a node. Use "
            f"{name_option('labelled')} for multi-label data and regression."
        )
    for is_training, size in zip((True, False), shares.sizes(count), strict=True):
        if not labels.multilabel and rest:
            place, total = _places_in_class(rest.classes)
            # The last node of a class waits for the test, unless training has no other.
            is_spare = (place < total - 1) | ((place == 0) & is_training)
            quota = shares.per_class if is_training else None
            is_due = is_spare & (place < (quota or 1))
            size = int(is_due.sum()) if quota else size
            if is_due.sum() <= size:
                urgency = is_spare.long() + is_due.long()
                rest = rest.subset((-urgency).argsort(stable=True))
        parts.append(rest.index[:size])
        # In the first order again, so that no class is favoured in the next part.
        rest = _shuffled(labels, seed, repeat)
        rest = rest.subset(~torch.isin(rest.index, torch.cat(parts)))
    return *parts, rest.index


def warn_of_rare_classes(
    labels: Labels, splits: Sequence[Split], shares: Shares
) -> None:
    if labels.multilabel:
        return
    classes, lacks = labels.classes.unique(), dict[str, set[int]]()
    for name, part in (pair for split in splits for pair in split.parts.items()):
        wanted = shares.per_class if name == "train" and shares.per_class else 1
        counts = part.classes.bincount(minlength=labels.num_classes)[classes]
        if short := classes[counts < wanted].tolist():
            fewer = "no node" if wanted == 1 else f"fewer than {wanted} nodes"
            lacks.setdefault(f"the {name} part has {fewer}", set()).update(short)
    if lacks:
        said = (
            f"{what} of class {', '.join(map(str, sorted(numbers)[:8]))}"
            + " and more" * (len(numbers) > 8)
            for what, numbers in lacks.items()
        )
        warnings.warn(
            f"In some drawn splits, {', and '.join(said)}. Take other shares, or merge "
            "rare classes.",
            stacklevel=2,
        )


def _shuffled(labels: Labels, seed: int, repeat: int) -> Labels:
    order = random_stream("split", seed, repeat).permutation(len(labels))
    return labels.subset(torch.from_numpy(order).to(labels.device))


def _places_in_class(classes: Tensor) -> tuple[Tensor, Tensor]:
    """For each node, how many of its class come before it, and how many there are."""
    sizes = classes.bincount()
    rank = classes.argsort(stable=True).argsort()
    return rank - (sizes.cumsum(0) - sizes)[classes], sizes[classes]
