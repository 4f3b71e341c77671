"""Split conformal prediction: how far off some labels were, and the quantiles of that."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from pyg_relprop.auto.targets import Numbers, Target
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds.cross_validation import FOLDS


def nonconformities(
    scores: Tensor, labels: Labels, target: Target
) -> tuple[Tensor, ...]:
    """For each column, ascending: the distances of values on its scale, or 1 less the
    scores of the nodes that have its class or label. ``scores`` has a row for each label."""
    rows, misses = scores.cpu().double(), []
    if isinstance(target, Numbers):
        truth = labels.target.cpu().double()
        for scale, said, y in zip(target.scales, rows.T, truth.T, strict=True):
            misses.append((scale.encode(y) - scale.encode(said)).abs()[~y.isnan()])
    elif labels.multilabel:
        pairs = zip(rows.T, labels.target.cpu().T, strict=True)
        misses = [1 - said[y > 0.5] for said, y in pairs]
    else:
        classes = labels.classes.cpu()
        misses = [1 - said[classes == place] for place, said in enumerate(rows.T)]
    return tuple(column.sort().values for column in misses)


def labels_needed(coverage: float) -> int:
    """With fewer, no quantile could be promised to cover so much."""
    return max(math.ceil(coverage / (1 - coverage) - 1e-9), FOLDS)


def quantiles(columns: Sequence[Tensor], coverage: float) -> Tensor:
    """Of ascending nonconformities. A column with too few gets an infinite one."""
    found = torch.full((len(columns),), math.inf, dtype=torch.float64)
    for column, errors in enumerate(columns):
        if (rank := math.ceil((len(errors) + 1) * coverage - 1e-9)) <= len(errors):
            found[column] = errors[rank - 1]
    return found
