"""Lets each task or column of values depart from the weights that all of them share."""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.auto.targets import Target, Truth

OFFSET_PRECISION = 2.0
_MOST_STEPS, _ENOUGH_NATS = 10, 0.01


class Offsets(NamedTuple):
    """``weights`` is ``[learners, columns]``, and ``bias`` is ``[columns]``. They are 0 for a
    column that gains less than their Occam factor, whose sum in nats is the ``price``."""

    weights: Tensor
    bias: Tensor
    price: float

    def logits(self, design: Tensor) -> Tensor:
        return (design * self.weights).sum(1) + self.bias


def fit_offsets(
    design: Tensor, shared: Tensor, weights: Tensor, target: Target, truth: Truth
) -> Offsets:
    """By projected Newton steps for all columns at once. No weight becomes negative.

    ``design`` is ``[nodes, learners, columns]``, and the ``shared`` logits come from
    the ``weights``.
    """
    _, count, columns = design.shape
    none = Offsets(design.new_zeros(count, columns), design.new_zeros(columns), 0.0)
    if not target.are_independent or columns == 1:
        return none
    with_bias = torch.cat([design, torch.ones_like(design[:, :1])], dim=1)
    rows = with_bias.permute(2, 0, 1).contiguous()
    lowest = torch.cat([-weights, weights.new_full((1,), -torch.inf)])
    prior = OFFSET_PRECISION * torch.eye(count + 1, dtype=rows.dtype)
    by_column = Truth(truth.rows.T, truth.given.T)
    offsets, logits = rows.new_zeros(columns, count + 1), shared.T
    for step in range(_MOST_STEPS):
        error, curvature, _ = target.derivatives(logits, by_column)
        gradient = (error[:, None] @ rows)[:, 0] + OFFSET_PRECISION * offsets
        is_free = (offsets > lowest) | (gradient < 0)
        hessian = (rows.mT * curvature[:, None]) @ rows
        hessian = hessian * is_free[:, None] * is_free[..., None] + prior
        move = torch.linalg.solve(hessian, -gradient * is_free)
        promised = -(gradient * move).sum(1) / 2
        prices = (hessian / OFFSET_PRECISION).logdet() / 2
        if step == 0 and (2 * promised < prices).all():
            return none
        if promised.max() < _ENOUGH_NATS:
            break
        offsets = torch.maximum(offsets + move, lowest)
        logits = shared.T + (rows @ offsets[..., None])[..., 0]
    prices += OFFSET_PRECISION * offsets.square().sum(1) / 2
    gains = target.losses(shared.T, by_column) - target.losses(logits, by_column)
    # If the columns differ as a whole, even a small gain is no luck.
    is_kept = gains > prices * (gains.sum() <= prices.sum())
    offsets *= is_kept[:, None]
    price = float(torch.minimum(prices, gains)[is_kept].sum())
    return Offsets(offsets.T[:-1], offsets[:, -1], price)
