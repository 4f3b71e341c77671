"""PyG's own models, trained full-batch with early stopping on the validation metric."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn import Module
from torch.nn import functional as F
from torch_geometric.nn import GCN, LINKX, MLP, CorrectAndSmooth, GraphSAGE

from pyg_relprop.references.graphs import adjacency
from pyg_relprop.references.residual import ResidualNetwork
from pyg_relprop.selection.problem import Outcome, Params, Problem
from pyg_relprop.utils.errors import UnusableSetting

HIDDEN = 64
DROPOUT = 0.5
LEARNING_RATE = 0.01
MAX_EPOCHS = 500
PATIENCE = 50
# Bags of words want the first setting; few, dense features want the second.
GRID: tuple[Params, ...] = (
    {"weight_decay": 5e-3, "input_dropout": 0.5},
    {"weight_decay": 5e-5, "input_dropout": 0.0},
)
# Where linked nodes differ, a node's own state has to get past the convolutions.
DEEP: Params = {"weight_decay": 0.0, "input_dropout": 0.0, "residual_layers": 5}


def _train(
    build: Callable[..., Module],
    x: Tensor,
    graph: tuple[Tensor, ...],
    problem: Problem,
    weight_decay: float,
    input_dropout: float,
    **design: object,
) -> Tensor:
    """The scores of the epoch that was best on validation."""
    model, labels = build(**design).to(x.device), problem.train
    optimizer = torch.optim.Adam(
        model.parameters(), LEARNING_RATE, weight_decay=weight_decay
    )
    noisy = x.clone() if input_dropout else x
    present = x.nonzero(as_tuple=True) if input_dropout else ()
    best, best_epoch, best_scores = -torch.inf, 0, torch.empty(0)
    for epoch in range(MAX_EPOCHS):
        if input_dropout:  # Only where it can have an effect, which is much quicker.
            noisy[present] = F.dropout(x[present], input_dropout)
        optimizer.zero_grad()
        with torch.enable_grad():
            logits = model.train()(noisy, *graph)[labels.index]
            if labels.multilabel:
                loss = F.binary_cross_entropy_with_logits(
                    logits, labels.rows().float(), (labels.y >= 0).float()
                )
            else:
                loss = F.cross_entropy(logits, labels.target)
            loss.backward()
        optimizer.step()
        with torch.no_grad():
            logits = model.eval()(x, *graph)
        scores = logits.sigmoid() if labels.multilabel else logits.softmax(1)
        if (value := problem.validate(scores)) > best:
            best, best_epoch, best_scores = value, epoch, scores
        elif epoch - best_epoch >= PATIENCE:
            break
    return best_scores


def _run(
    problem: Problem,
    build: Callable[..., Module],
    grid: Sequence[Params] = GRID,
    *,
    use_graph: bool = True,
) -> Outcome:
    x = problem.attributes.features
    graph: tuple[Tensor, ...] = adjacency(problem.graph, "none") if use_graph else ()
    if graph and graph[0].layout != torch.strided:
        graph = graph[:1]  # The matrix holds its weights.
    fit = partial(
        _train, partial(build, x.size(1), problem.train.num_classes), x, graph
    )
    return problem.tune(grid, fit, refit=False)


def mlp(problem: Problem) -> Outcome:
    return _run(
        problem,
        lambda i, o: MLP([i, HIDDEN, o], dropout=DROPOUT, norm=None),
        use_graph=False,
    )


def _run_family(problem: Problem, family: Callable[..., Module]) -> Outcome:
    def build(num_features: int, num_classes: int, residual_layers: int = 0) -> Module:
        if not residual_layers:
            return family(num_features, HIDDEN, 2, num_classes, DROPOUT)
        conv = partial(family, HIDDEN, HIDDEN, 1)
        return ResidualNetwork(conv, num_features, HIDDEN, residual_layers, num_classes)

    return _run(problem, build, (*GRID, DEEP))


def gcn(problem: Problem) -> Outcome:
    return _run_family(problem, partial(GCN, cached=True))


def graphsage(problem: Problem) -> Outcome:
    return _run_family(problem, GraphSAGE)


def linkx(problem: Problem) -> Outcome:
    return _run(
        problem,
        lambda i, o: LINKX(problem.graph.num_nodes, i, HIDDEN, o, 2, dropout=DROPOUT),
    )


def correct_and_smooth(problem: Problem) -> Outcome:
    if problem.train.multilabel:
        raise UnusableSetting("needs one class a node")
    base, base_params = mlp(problem)
    step = adjacency(problem.graph, "symmetric")

    def fit(problem: Problem, correction: float, smoothing: float) -> Tensor:
        labels = problem.train
        known = labels.rows().float(), labels.index, *step
        model = CorrectAndSmooth(50, correction, 50, smoothing)
        scores = model.smooth(model.correct(base, *known), *known)
        return (scores / scores.sum(1, keepdim=True)).nan_to_num(labels.uniform)

    grid: list[Params] = [  # 0 switches a step off.
        {"correction": c, "smoothing": s}
        for c in (0.0, 0.5, 0.9)
        for s in (0.0, 0.1, 0.5, 0.8)
    ]
    scores, params = problem.tune(grid, fit)
    return scores, base_params | params
