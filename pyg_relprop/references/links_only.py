"""Baselines without features."""

import torch
from torch import Tensor
from torch_geometric.nn import LabelPropagation

from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.nn.base import ALPHAS
from pyg_relprop.references.graphs import adjacency
from pyg_relprop.references.tuning import fitting_nothing, tune

PROPAGATION_GRID: list[Params] = [
    {"alpha": alpha, "layers": layers, "normalization": normalization}
    for normalization, alphas in (
        ("symmetric", ALPHAS),
        ("column", (0.5, 0.9)),
        ("row", (0.5, 0.9)),
    )
    for alpha, layers in (*((alpha, 50) for alpha in alphas), (0.9, 3))
]


def majority_class(problem: Problem) -> Outcome:
    shares = problem.train.frequencies()

    def predict(asked: Problem) -> Tensor:
        return shares.expand(asked.graph.num_nodes, -1)

    return Outcome(predict(problem), predict, len(shares))


def label_propagation(problem: Problem) -> Outcome:
    """PyG's own."""

    def solve(
        problem: Problem, edges: str, alpha: float, layers: int, normalization: str
    ) -> Tensor:
        labels = problem.train
        step, weight = adjacency(problem.graph, edges, normalization)
        rows = labels.rows().float()
        if labels.multilabel:
            rows = torch.cat([rows, 1 - rows], dim=1)
        # Any edge_weight tells PyG that the matrix is normalised already.
        model = LabelPropagation(layers, alpha)
        votes = model(labels.scatter(rows), step, None, weight)
        # Shares rank better than raw votes, which grow with the labels nearby.
        if labels.multilabel:
            votes, against = votes.chunk(2, dim=1)
            return (votes / (votes + against)).nan_to_num(labels.uniform)
        return (votes / votes.sum(1, keepdim=True)).nan_to_num(labels.uniform)

    return tune(problem, PROPAGATION_GRID, fitting_nothing(solve))
