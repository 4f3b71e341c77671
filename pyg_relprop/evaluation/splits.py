"""Training, validation and test nodes."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import Data

from pyg_relprop.checks import check_fraction
from pyg_relprop.nn.labels import read_labels, read_mask
from pyg_relprop.seeding import random_stream


@dataclass(frozen=True)
class Split:
    """Indices of nodes with a known label. ``val`` may be empty."""

    train: Tensor
    val: Tensor
    test: Tensor

    def __post_init__(self) -> None:
        nodes = torch.cat([self.train, self.val, self.test])
        if len(nodes.unique()) < len(nodes):
            raise ValueError(
                "The training, validation and test nodes overlap. Make them disjoint."
            )
        if len(self.train) == 0 or len(self.test) == 0:
            raise ValueError(
                f"A split has {len(self.train)} training and {len(self.test)} test nodes "
                "with a known label, and needs some of both. Change the masks or the share."
            )


def is_multilabel(y: Tensor) -> bool:
    return y.dim() == 2 and y.size(1) > 1


def known_nodes(y: Tensor) -> Tensor:
    return read_labels(y, multilabel=is_multilabel(y)).index


def random_split(
    y: Tensor, labelled: float, validation: float, seed: int, repeat: int
) -> Split:
    """Takes shares of the known nodes for training and validation; the rest is test."""
    labelled = check_fraction("labelled", labelled, allow_zero=False)
    validation = check_fraction("validation", validation)
    known = known_nodes(y)
    order = random_stream("split", seed, repeat).permutation(len(known))
    nodes = known[torch.from_numpy(order)]
    train = max(2, round(labelled * len(known)))
    val = train + round(validation * len(known))
    return Split(*(part.sort().values for part in nodes.tensor_split([train, val])))


def make_split(
    y: Tensor, train: Tensor | None, val: Tensor | None, test: Tensor | None
) -> Split:
    """From masks or indices. Without ``test``, all other known nodes are the test set."""
    known = known_nodes(y)

    def nodes(mask: Tensor | None) -> Tensor:
        return (
            known[:0]
            if mask is None
            else known[torch.isin(known, read_mask(mask, len(y), y.device))]
        )

    train, val = nodes(train), nodes(val)
    rest = known[~torch.isin(known, torch.cat([train, val]))]
    return Split(train, val, rest if test is None else nodes(test))


def own_splits(data: Data, y: Tensor) -> list[Split]:
    """One split for each column of the masks. A mask of one column serves all splits."""
    if "train_mask" not in data:
        return []
    masks = [getattr(data, f"{name}_mask", None) for name in ("train", "val", "test")]
    columns = [
        [None] if mask is None else mask.reshape(len(mask), -1).unbind(1)
        for mask in masks
    ]
    count = max(map(len, columns))
    if any(len(column) not in (1, count) for column in columns):
        raise ValueError(
            "The masks hold different numbers of splits. Give each one column a split."
        )
    train, val, test = (list(column) * (count // len(column)) for column in columns)
    return [make_split(y, *masks) for masks in zip(train, val, test, strict=True)]
