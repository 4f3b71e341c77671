"""Which feature columns matter, by an additive model of a node's own values and its neighbours'."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.trees import TreeTable
from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.ridge import Ridge

PARTS = 3
MOST_COLUMNS = 32  # Of a table too wide for its neighbours' values to be summarised.
KNOTS, MOST_TERMS = 6, 400  # For each curve, and in all.
STRENGTH = 10.0  # As if each knot had seen so many nodes without any effect.


class Importance(NamedTuple):
    """``rises`` has for each column the rise in squared error if a node's own value is
    shuffled, and if its neighbours' are, as shares of the labels' variance. ``own_alone``
    is ``[held, columns]``, the out-of-fold output of the curves on own values alone."""

    rises: dict[object, tuple[float, float]]
    own_alone: Tensor


def column_importance(inputs: Inputs) -> Importance:
    """Each column gets a piecewise linear curve, so thresholds and windows are seen."""
    labels, table = inputs.labels, TreeTable.fit(inputs)
    raw, held, truth = table.raw(inputs), labels.held, labels.held_truth.rows
    part_of = labels.all.subset(labels.is_held).stratify(PARTS, 0).cpu()
    *around, degrees = (part.cpu() for part in table.summaries(inputs, held))
    is_narrow, numbers = table.centre is not None, held.numbers.cpu()
    targets = (truth - truth.mean(0)).cpu()
    own_alone, rises = torch.zeros_like(targets), dict[int, Tensor]()
    for part in range(PARTS):
        is_seen = part_of != part
        count = raw.width if is_narrow else MOST_COLUMNS
        columns = raw.most_correlated(numbers[is_seen], targets[is_seen], count)
        cells = [
            torch.from_numpy(raw.read(numbers, columns)),
            *around[: len(around) * is_narrow],
        ]
        knots = min(max(MOST_TERMS // (len(cells) * len(columns)), 2), KNOTS)
        terms = torch.stack([_hats(own, knots) for own in cells], dim=1)
        rest = _hats(degrees, KNOTS).flatten(1)
        own_alone[~is_seen] = _effects(terms[:, :1], rest[:, :0], targets, is_seen)[
            0
        ].sum((1, 2))
        effects, residuals = _effects(terms, rest, targets, is_seen)
        groups = torch.stack([effects[:, 0], effects[:, 1:].sum(1)], dim=2)
        groups -= groups.mean(0)
        # The mean over all shuffles, in closed form.
        found = 2 * (groups * (groups + residuals[:, None, None])).sum((0, 3))
        for column, pair in zip(columns.tolist(), found, strict=True):
            rises[column] = rises.get(column, 0) + pair
    variance, names = float(targets.square().sum()) + 1e-20, raw.block.names
    shares = {
        names[k] if names else k: (float(own) / variance, float(near) / variance)
        for k, (own, near) in rises.items()
    }
    size = inputs.target.pool(own_alone.square().mean(0)) + 1e-12
    return Importance(shares, (own_alone * size.rsqrt()).to(truth))


def _hats(cells: Tensor, knots: int) -> Tensor:
    """``[nodes, columns, knots]``: centred hat functions of each column's ranks."""
    values = cells.T.nan_to_num(np.inf).contiguous()
    ordered, is_known = values.sort().values, ~cells.isnan()
    below, up_to = (
        torch.searchsorted(ordered, values, right=s).T for s in (False, True)
    )
    places = (knots - 1) * (below + up_to).float() / (2 * is_known.sum(0).clamp(min=1))
    hats = (1 - (places[..., None] - torch.arange(knots)).abs()).clamp(
        min=0
    ) * is_known[..., None]
    return hats - hats.mean(0)


def _effects(
    terms: Tensor, rest: Tensor, targets: Tensor, is_seen: Tensor
) -> tuple[Tensor, Tensor]:
    """For the unseen nodes, ``[nodes, kinds, columns, targets]`` and the residuals."""
    rows = torch.cat([terms.flatten(1), rest], dim=1)
    seen, wanted = rows[is_seen], targets[is_seen]
    coefficients = Ridge(inner(seen, seen), rows).solve(
        seen.T @ (wanted - wanted.mean(0)), STRENGTH
    )
    curves = coefficients[: terms[0].numel()].unflatten(0, terms.shape[1:])
    effects = torch.einsum("ngck,gckt->ngct", terms[~is_seen], curves)
    return effects, targets[~is_seen] - rows[~is_seen] @ coefficients
