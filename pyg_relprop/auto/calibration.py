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
    scores of the nodes that have its class or task. ``scores`` has a row for each label."""
    rows = scores.cpu().double()
    if isinstance(target, Numbers):
        columns = zip(
            target.scales, rows.T, labels.target.cpu().double().T, strict=True
        )
        misses = [
            (scale.encode(y) - scale.encode(said)).abs()[~y.isnan()]
            for scale, said, y in columns
        ]
    else:
        places = torch.arange(rows.size(1))
        holds = (
            labels.target.cpu() > 0.5
            if labels.multilabel
            else labels.classes.cpu()[:, None] == places
        )
        misses = [1 - rows[holds[:, column], column] for column in places]
    return tuple(column.sort().values for column in misses)


def labels_needed(coverage: float) -> int:
    """With fewer, no quantile could be promised to cover so much."""
    return max(math.ceil(coverage / (1 - coverage) - 1e-9), FOLDS)


def quantiles(columns: Sequence[Tensor], coverage: float) -> Tensor:
    """Of ascending nonconformities. A column with too few gets an infinite one."""
    places = (math.ceil((len(errors) + 1) * coverage - 1e-9) - 1 for errors in columns)
    pairs = zip(columns, places, strict=True)
    found = [
        float(errors[place]) if place < len(errors) else math.inf
        for errors, place in pairs
    ]
    return torch.tensor(found, dtype=torch.float64)
