"""Trains a network full-batch, with early stopping on the validation metric."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import torch
from torch import Tensor
from torch.nn import Module
from torch.nn import functional as F

from pyg_relprop.core.labels import Labels, Values, standardise
from pyg_relprop.core.problem import Params, Problem

_Map: TypeAlias = Callable[[Tensor], Tensor]
MAX_EPOCHS = 500
# Bags of words want the first setting; few, dense features want the second.
GRID: tuple[Params, ...] = (
    {"weight_decay": 5e-3, "input_dropout": 0.5},
    {"weight_decay": 5e-5, "input_dropout": 0.0},
)


def train(
    problem: Problem,
    model: Module,
    x: Tensor,
    forward: Callable[[Tensor], Tensor],
    *,
    weight_decay: float,
    input_dropout: float,
    learning_rate: float = 0.01,
    patience: int = 50,
) -> Tensor:
    """The scores of the best epoch. ``forward`` gives the model's logits for an ``x``."""
    labels, (loss, to_scores) = problem.train, _objective(problem.train)
    optimizer = torch.optim.Adam(
        model.to(x.device).parameters(), learning_rate, weight_decay=weight_decay
    )
    noisy = x.clone() if input_dropout else x
    present = x.nonzero(as_tuple=True) if input_dropout else ()
    best, best_epoch, best_scores = -torch.inf, 0, torch.empty(0)
    for epoch in range(MAX_EPOCHS):
        if input_dropout:  # Only where it can have an effect, which is much quicker.
            noisy[present] = F.dropout(x[present], input_dropout)
        optimizer.zero_grad()
        model.train()
        with torch.enable_grad():
            loss(forward(noisy)[labels.index]).backward()
        optimizer.step()
        model.eval()
        with torch.no_grad():
            scores = to_scores(forward(x))
        if (value := problem.validate(scores)) > best:
            best, best_epoch, best_scores = value, epoch, scores
        elif epoch - best_epoch >= patience:
            break
    return best_scores


def _objective(labels: Labels) -> tuple[_Map, _Map]:
    """The loss of the outputs at the training nodes, and the scores that outputs mean."""
    if not labels.multilabel:
        return partial(F.cross_entropy, target=labels.target), partial(F.softmax, dim=1)
    given = labels.given.float()
    if not isinstance(labels, Values):
        loss = F.binary_cross_entropy_with_logits
        return partial(loss, target=labels.rows().float(), weight=given), torch.sigmoid
    # A network learns standardised values, whatever their units.
    wanted, mean, unit = standardise(labels.target)
    return (
        lambda out: ((out - wanted.float()).square() * given).mean(),
        lambda out: mean + unit * out,
    )
