"""Trains a network full-batch, with early stopping on the validation metric."""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor
from torch.nn import Module
from torch.nn import functional as F
from torch.nn.parameter import is_lazy

from pyg_relprop.core.labels import Labels, Values, standardise
from pyg_relprop.core.problem import Metric, Outcome, Params, Problem, for_each_metric

_Map: TypeAlias = Callable[[Tensor], Tensor]
# The features of a graph, and what gives a model's logits on that graph for an ``x``.
Bound: TypeAlias = tuple[Tensor, _Map]
MAX_EPOCHS = 500
# Bags of words want the first setting; few, dense features want the second.
GRID: tuple[Params, ...] = (
    {"weight_decay": 5e-3, "input_dropout": 0.5},
    {"weight_decay": 5e-5, "input_dropout": 0.0},
)


class _Checkpoint(NamedTuple):
    merit: float = -torch.inf
    epoch: int = 0
    scores: Tensor = torch.empty(0)
    weights: dict[str, Tensor] = {}


def train(
    problem: Problem,
    model: Module,
    bind: Callable[[Problem], Bound],
    *,
    weight_decay: float,
    input_dropout: float,
    learning_rate: float = 0.01,
    epochs: int | None = None,
    patience: int = 50,
) -> Outcome:
    """One training serves all metrics. Each has its own best epoch and its own patience."""
    x, forward = bind(problem)
    labels, (loss, to_scores) = problem.train, _objective(problem.train)
    parameters = model.to(x.device).parameters()
    optimizer = torch.optim.Adam(parameters, learning_rate, weight_decay=weight_decay)
    noisy = x.clone() if input_dropout else x
    cells, noisy_cells = (
        matrix.values() if matrix.is_sparse_csr else matrix for matrix in (x, noisy)
    )
    present = cells.nonzero(as_tuple=True) if input_dropout else ()
    improving = list(problem.metrics)
    best = {metric.name: _Checkpoint() for metric in improving}
    for epoch in range(epochs or MAX_EPOCHS):
        if input_dropout:  # Only where it can have an effect, which is much quicker.
            noisy_cells[present] = F.dropout(cells[present], input_dropout)
        optimizer.zero_grad()
        model.train()
        with torch.enable_grad():
            loss(forward(noisy)[labels.index]).backward()
        optimizer.step()
        model.eval()
        with torch.no_grad():
            scores = to_scores(forward(x))
        for metric in improving.copy():
            if (merit := problem.validate(scores, metric)) > best[metric.name].merit:
                weights = (
                    copy.deepcopy(model.state_dict()) if problem.is_inductive else {}
                )
                best[metric.name] = _Checkpoint(merit, epoch, scores, weights)
            elif epoch - best[metric.name].epoch >= patience:
                improving.remove(metric)
        if not improving:
            break

    @torch.no_grad()
    def predict(weights: dict[str, Tensor], other: Problem) -> Tensor:
        model.load_state_dict(weights)
        for module in model.modules():  # PyG's layers may have cached the old graph.
            cached = [name for name in vars(module) if name.startswith("_cached_")]
            vars(module).update(dict.fromkeys(cached))
        x, forward = bind(other)
        return to_scores(forward(x))

    def at_best_epoch(metric: Metric) -> Outcome:
        *_, scores, weights = best[metric.name]
        return Outcome(scores, partial(predict, weights), count_parameters(model))

    return for_each_metric(problem, at_best_epoch)


def count_parameters(model: Module) -> int:
    return sum(weight.numel() for weight in model.parameters() if not is_lazy(weight))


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
