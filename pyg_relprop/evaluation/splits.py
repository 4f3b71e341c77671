"""Seeded random splits."""

import torch

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.dataset.splits import Split, make_split
from pyg_relprop.utils.checks import check_fraction
from pyg_relprop.utils.seeding import random_stream


def random_split(
    labels: Labels, labelled: float, validation: float, seed: int, repeat: int
) -> Split:
    """Takes shares of the known nodes for training and validation; the rest is test."""
    labelled = check_fraction("labelled", labelled, allow_zero=False)
    validation = check_fraction("validation", validation)
    order = random_stream("split", seed, repeat).permutation(len(labels))
    nodes = labels.index[torch.from_numpy(order).to(labels.device)]
    train = max(2, round(labelled * len(labels)))
    val = train + round(validation * len(labels))
    return make_split(labels, nodes.tensor_split([train, val]))
