"""Reads the training and the validation labels of a call."""

from typing import Any, Protocol

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.labels.targets import read_labels, read_mask
from pyg_relprop.inputs.labels.values import read_values


class Reader(Protocol):
    """The options of a method that say how its labels are read."""

    @property
    def num_classes(self) -> int | None: ...

    @property
    def multilabel(self) -> bool: ...

    @property
    def regression(self) -> bool: ...


def read_train_and_validation(
    method: Reader, y: Tensor, mask: Any, val_mask: Any, is_part: bool
) -> tuple[Labels, Labels | None]:
    """Without a ``mask``, the training labels are all that ``val_mask`` leaves."""

    def read(y: Tensor, mask: Any, count: int | None, is_part: bool) -> Labels:
        if method.regression:
            return read_values(y, mask, is_part=is_part)
        return read_labels(
            y, mask, num_classes=count, multilabel=method.multilabel, is_part=is_part
        )

    if val_mask is None:
        return read(y, mask, method.num_classes, is_part), None
    validation = read(y.detach(), val_mask, None, True)
    if mask is None:
        mask = torch.ones(len(y), dtype=torch.bool, device=y.device)
        mask[read_mask(val_mask, len(y), y.device)] = False
    labels = read(y, mask, method.num_classes, is_part)
    if validation and len(labels.among(validation.index)):
        raise ValueError(
            "val_mask overlaps mask, so the score would reward memory. Make them disjoint."
        )
    return labels, validation
