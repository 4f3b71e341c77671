"""Joins a model that has seen the training labels with the stack.

Its outputs at the training nodes are too good, so no fold can say how far to trust it.
The validation labels rank a fixed list of finished candidates, and nothing is fitted to them.
"""

from collections.abc import Sequence
from itertools import product, starmap

import torch
from torch import Tensor

from pyg_relprop.auto.targets import Target
from pyg_relprop.core.labels import Labels
from pyg_relprop.utils.records import record

# Of the stack without that model, of a stack on its outputs, and of the model itself.
SHARES = [(1 - (a + b) / 3, a / 3, b / 3) for a in range(4) for b in range(4 - a)]
INVERSE_TEMPERATURES = (1.0, 0.7, 1.4, 0.5)


@record("blend")
class Blend:
    """A weighted mean of three experts' logits, as a departure from the baseline.

    The ``floor`` is of a uniform share: an overfitted model must not rule a class out.
    """

    shares: tuple[float, ...]
    inverse_temperature: float
    floor: float = 1e-3

    def scores(self, experts: Sequence[Tensor], target: Target) -> Tensor:
        """From the scores of both stacks, and the model's logits or values."""
        plain, on_base, base = (rows[:, target.columns] for rows in experts)
        usual = target.unreached.to(plain) if target.is_numeric else target.baseline
        said = base if target.is_numeric else target.predictions(base)
        parts = plain, on_base, said.where(~said.isnan(), plain)
        each = torch.stack([target.logits(part, self.floor) for part in parts], dim=2)
        logits = each @ each.new_tensor(self.shares)
        centre = target.logits(usual, self.floor).to(plain)
        scores = torch.zeros_like(experts[0])
        logits = centre.lerp(logits, self.inverse_temperature)
        scores[:, target.columns] = target.predictions(logits)
        return scores


def choose_blend(
    experts: Sequence[Tensor], target: Target, validation: Labels
) -> Blend:
    """By the squared error, in which all columns of values count alike."""
    rows = [scores[validation.index] for scores in experts]
    truth, unit = validation.target, rows[0].new_ones(1)
    if target.is_numeric:
        unit = (truth - truth.nanmean(0)).abs().nanmean(0)
    elif not validation.multilabel:
        truth = validation.rows(0, rows[0].size(1))

    def error(blend: Blend) -> float:
        misses = (blend.scores(rows, target) - truth) / unit.where(unit > 0, 1)
        return float(misses.square().nansum())

    return min(starmap(Blend, product(SHARES, INVERSE_TEMPERATURES)), key=error)
