"""Warns of feature columns that have seen the training labels, as a model's logits have."""

import warnings

import numpy as np
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Problem
from pyg_relprop.preprocessing.tables import RawColumns
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.seeding import random_subset

SAMPLED_NODES, FEWEST_NODES = 2000, 10
# The least correlation on the training nodes, and its least fall on Fisher's scale.
LEAST_CORRELATION, LEAST_FALL = 0.5, 0.3
# In standard errors, beyond what the luckiest of as many columns would show.
MARGIN = 1.5


def warn_of_flattering_columns(problem: Problem, has_features: Tensor) -> None:
    """The validation labels decide nothing here but the warning."""
    parts = [_sample(own, has_features) for own in (problem.train, problem.val)]
    if min(map(len, parts)) < FEWEST_NODES:
        return
    for block in problem.features.blocks:
        raw = RawColumns(block, has_features.cpu())
        columns, width = raw.of_numbers(parts[0].index), problem.train.num_classes
        (train, of_train), (val, of_val) = (
            _correlations(raw.read(own.index, columns), own, width) for own in parts
        )
        fall = np.arctanh(abs(train)) - np.arctanh(val * np.sign(train))
        luck = np.sqrt(2 * np.log(max(train.size, 1))) + MARGIN
        least = np.maximum(luck * np.sqrt(of_train + of_val), LEAST_FALL)
        if len(
            found := columns[((abs(train) > LEAST_CORRELATION) & (fall > least)).any(1)]
        ):
            names = [
                repr(block.names[k] if block.names else k) for k in found[:8].tolist()
            ]
            warnings.warn(
                "Some feature columns predict the training labels far better than the "
                f"validation labels: {', '.join(names)}. If they are the outputs of a model "
                f"that was trained on those labels, pass them as {name_option('base')} instead.",
                stacklevel=2,
            )


def _sample(labels: Labels, has_features: Tensor) -> Labels:
    labels = labels.subset(has_features[labels.index])
    return labels.subset(
        random_subset("flattery", len(labels), SAMPLED_NODES, labels.device)
    )


def _correlations(
    cells: np.ndarray, labels: Labels, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """``[columns, width]``, and their variances on Fisher's scale, which rare classes raise."""
    y = (
        (labels.target if labels.multilabel else labels.rows(0, width))
        .cpu()
        .double()
        .numpy()
    )
    counts = (~np.isnan(y)).sum(0).astype(float)
    if not isinstance(labels, Values):
        share = np.nansum(y, 0) / counts.clip(1)
        counts *= 4 * share * (1 - share)
    found = _unit_columns(cells).T @ _unit_columns(y)
    return found.clip(-0.999, 0.999), 1 / (counts - 3).clip(1e-3)


def _unit_columns(cells: np.ndarray) -> np.ndarray:
    """Centred, and with the three most extreme values at each end drawn in."""
    ordered, counts = np.sort(cells, axis=0), (~np.isnan(cells)).sum(0)
    ends = np.stack([np.minimum(3, counts // 2), np.maximum(counts - 4, counts // 2)])
    low, high = np.take_along_axis(ordered, ends.clip(0, len(cells) - 1), axis=0)
    scaled = (cells.clip(low, high) - low) / np.where(high > low, high - low, np.inf)
    centred = np.nan_to_num(scaled - np.nansum(scaled, 0) / counts.clip(1))
    return centred / (np.linalg.norm(centred, axis=0) + 1e-12)
