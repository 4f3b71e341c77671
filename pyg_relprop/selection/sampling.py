"""A few of many classes, on which settings are compared at a fraction of the cost."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Total
from pyg_relprop.folds.cross_validation import Pairs

SAMPLED_CLASSES = 32
FEWEST_HELD_OUT = 500  # With fewer, chance would decide between the settings.


def sample_classes(pairs: Pairs, total: Total) -> Pairs | None:
    """The labels of classes or tasks of all sizes, or ``None`` where that does not pay.

    Each class is propagated on its own, so the sampled ones keep their order at a node.
    """
    labels = pairs[0][0]
    is_soft = labels.target.dim() == 2 and not labels.multilabel
    if labels.num_classes <= 2 * SAMPLED_CLASSES or is_soft:
        return None
    by_size = labels.frequencies(total).argsort(descending=True, stable=True)
    ranks = torch.arange(SAMPLED_CLASSES) * labels.num_classes // SAMPLED_CLASSES
    chosen = by_size[ranks].sort().values
    sample = [(_only(train, chosen), _only(held, chosen)) for train, held in pairs]
    count = total(torch.tensor(sum(len(held) for _, held in sample)).to(chosen))
    return sample if count >= FEWEST_HELD_OUT else None


def _only(labels: Labels, chosen: Tensor) -> Labels:
    if labels.multilabel:
        return replace(labels, target=labels.target[:, chosen], num_classes=len(chosen))
    labels = labels.subset(torch.isin(labels.classes, chosen))
    target = torch.searchsorted(chosen, labels.classes)
    return replace(labels, target=target, num_classes=len(chosen))
