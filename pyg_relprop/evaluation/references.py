"""Reference methods without features, and the tuning that all references share."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch_geometric.nn import LabelPropagation

from pyg_relprop.errors import UnusableSetting
from pyg_relprop.evaluation.task import Problem
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.product import csr_tensor
from pyg_relprop.nn.base import ALPHAS
from pyg_relprop.nn.labels import Labels, read_labels
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.operators.reading import read_data
from pyg_relprop.operators.walk import WalkOperator

Params = dict[str, Any]
# The scores of all nodes, and the parameters that were chosen.
Outcome = tuple[Tensor, Params]


def training_labels(problem: Problem) -> Labels:
    data = problem.data
    return read_labels(
        data.y,
        data.train_mask,
        num_classes=data.num_classes,
        multilabel=problem.multilabel,
    )


def with_validation(problem: Problem) -> Problem:
    """Holds out a fifth of the training nodes if the split has no validation nodes."""
    if problem.data.val_mask.any():
        return problem
    labels, data = training_labels(problem), copy.copy(problem.data)
    if len(labels) < 2:
        raise UnusableSetting("needs validation nodes")
    data.val_mask = torch.zeros_like(data.train_mask)
    data.val_mask[labels.index[labels.deal(5, problem.seed) == 0]] = True
    data.train_mask = data.train_mask & ~data.val_mask
    return replace(problem, data=data)


def validate(problem: Problem, scores: Tensor) -> float:
    mask = problem.data.val_mask
    return problem.metric(scores[mask], problem.data.y[mask])


def tune(
    problem: Problem,
    grid: Sequence[Params],
    fit: Callable[..., Tensor],
    *,
    refit: bool = True,
) -> Outcome:
    """Runs ``fit(problem, **params)`` over a grid, and keeps the best on validation."""
    held = with_validation(problem)
    labels = training_labels(held)
    outcomes = ((fit(held, **params), params) for params in grid)
    scores, params = max(
        outcomes, key=lambda outcome: validate(held, break_ties(outcome[0], labels))
    )
    return (fit(problem, **params) if refit and held is not problem else scores), params


def undirected_walk(problem: Problem) -> WalkOperator:
    return read_data(problem.data, "edge_weight").walk


def sparse_matrix(matrix: Csr, *, normalize: bool = False) -> Tensor:
    """As PyG's layers take it; optionally ``D^-1/2 A D^-1/2``."""
    col = matrix.col.long()
    value = (
        torch.ones_like(col).float() if matrix.value is None else matrix.value.float()
    )
    if normalize:
        scale = WalkOperator(matrix).scales(torch.float32)[0][:, 0]
        value = scale[matrix.rows()] * value * scale[col]
    return csr_tensor(matrix.ptr.long(), col, value, matrix.num_cols)


def majority_class(problem: Problem) -> Outcome:
    labels = training_labels(problem)
    return labels.rows().mean(0).expand(labels.num_nodes, -1), {}


def label_propagation(problem: Problem) -> Outcome:
    """PyG's own, on the undirected graph."""
    step = sparse_matrix(undirected_walk(problem).adjacency, normalize=True)

    def fit(problem: Problem, alpha: float) -> Tensor:
        labels = training_labels(problem)
        rows = labels.rows()
        if labels.multilabel:
            rows = torch.cat([rows, 1 - rows], dim=1)
        # Any edge_weight tells PyG that the matrix is normalised already.
        votes = LabelPropagation(50, alpha)(
            labels.scatter(rows), step, None, step.values()
        )
        # Shares rank better than raw votes, which grow with the labels nearby.
        if labels.multilabel:
            votes, against = votes.chunk(2, dim=1)
            return (votes / (votes + against)).nan_to_num(labels.uniform)
        return (votes / votes.sum(1, keepdim=True)).nan_to_num(labels.uniform)

    return tune(problem, [{"alpha": alpha} for alpha in ALPHAS], fit)


def link(problem: Problem) -> Outcome:
    """Logistic regression on the rows of the undirected adjacency matrix."""
    from sklearn.linear_model import LogisticRegression

    rows = undirected_walk(problem).adjacency.to_scipy()

    def classify(nodes: Tensor, classes: Tensor, width: int, C: float) -> Tensor:
        nodes, classes, scores = (
            nodes.cpu(),
            classes.cpu(),
            torch.zeros(rows.shape[0], width),
        )
        if len(present := classes.unique()) < 2:
            return scores.index_fill_(1, present, 1)
        model = LogisticRegression(C=C, max_iter=1000).fit(
            rows[nodes.numpy()], classes.numpy()
        )
        scores[:, present] = torch.from_numpy(model.predict_proba(rows)).float()
        return scores

    def fit(problem: Problem, C: float) -> Tensor:
        labels = training_labels(problem)
        if not labels.multilabel:
            return classify(labels.index, labels.target, labels.num_classes, C).to(
                labels.index.device
            )
        tasks = [
            classify(labels.index[t != 0.5], t[t != 0.5].long(), 2, C)[:, 1]
            for t in labels.target.T
        ]
        return torch.stack(tasks, dim=1).to(labels.index.device)

    return tune(problem, [{"C": C} for C in (0.01, 0.1, 1, 10)], fit)
