"""PyG's own models."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module
from torch.nn import functional as F
from torch_geometric.nn import GCN, LINKX, MLP, GraphSAGE, SAGEConv

from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.references.features import scaled_features, sparse_if_quicker
from pyg_relprop.references.graphs import BOTH_WAYS, ONE_WAY, adjacency, senders
from pyg_relprop.references.residual import ResidualNetwork
from pyg_relprop.references.training import GRID, Bound, train
from pyg_relprop.references.tuning import tune

HIDDEN = 64
DROPOUT = 0.5
# Where linked nodes differ, a node's own state has to get past the convolutions.
DEEP: Params = {"weight_decay": 0.0, "input_dropout": 0.0, "residual_layers": 5}
# Such a network may rest on a plateau, which smaller steps leave sooner. With few labels
# they do worse, so both are tried.
PATIENT: Params = DEEP | {"learning_rate": 0.003, "patience": 100}


def _run(
    problem: Problem,
    build: Callable[[int, int, str, int], Module],
    grid: Sequence[Params],
    directed_forms: Sequence[str],
) -> Outcome:
    """``build`` takes the features, the classes, the form and the residual layers."""
    width = scaled_features(problem, problem).size(1)

    def fit(held: Problem, edges: str, residual_layers: int = 0, **how: Any) -> Outcome:
        model = build(width, problem.train.num_classes, edges, residual_layers)

        def bind(asked: Problem) -> Bound:
            graph = adjacency(asked.graph, edges, "none") if directed_forms else ()
            # A sparse matrix holds its weights.
            inputs = graph[:1] if graph and graph[0].layout != torch.strided else graph
            x = sparse_if_quicker(scaled_features(asked, problem))
            return x, lambda x: model(x, *inputs)

        return train(held, model, bind, **how)

    return tune(problem, grid, fit, directed_forms, refit=False)


def mlp(problem: Problem) -> Outcome:
    def build(num_features: int, num_classes: int, *_: object) -> Module:
        return MLP([num_features, HIDDEN, num_classes], dropout=DROPOUT, norm=None)

    return _run(problem, build, GRID, ())


def _run_family(problem: Problem, family: Callable[..., Module]) -> Outcome:
    def build(num_features: int, num_classes: int, _: str, layers: int) -> Module:
        if not layers:
            return family(num_features, HIDDEN, 2, num_classes, DROPOUT)
        conv = partial(family, HIDDEN, HIDDEN, 1)
        return ResidualNetwork(conv, num_features, HIDDEN, layers, num_classes)

    return _run(problem, build, (*GRID, DEEP, PATIENT), ONE_WAY)


def gcn(problem: Problem) -> Outcome:
    return _run_family(problem, partial(GCN, cached=True))


class _SageLayer(SAGEConv):
    """Projects sparse features before it averages them, which gives the same result."""

    def forward(self, x: Tensor, edge_index: Tensor) -> Tensor:
        if x.layout == torch.strided:
            return super().forward(x, edge_index)
        sent = F.linear(x, self.lin_l.weight)
        # propagate_type: (x: OptPairTensor)
        means = self.propagate(edge_index, x=(sent, sent), size=None)
        return means + self.lin_l.bias + self.lin_r(x)


class _WeightedSage(GraphSAGE):
    """PyG's takes weights only within a sparse matrix, which some devices lack."""

    def init_conv(self, in_channels: int, out_channels: int) -> SAGEConv:
        return _SageLayer(in_channels, out_channels)

    def forward(self, x: Tensor, links: Tensor, weight: Tensor | None = None) -> Tensor:
        with ExitStack() as hooks:
            if weight is not None:
                for conv in self.convs:
                    hook = conv.register_message_forward_hook
                    handle = hook(lambda _, __, sent: sent * weight[:, None])
                    hooks.enter_context(handle)
            return super().forward(x, links)


def graphsage(problem: Problem) -> Outcome:
    return _run_family(problem, _WeightedSage)


def linkx(problem: Problem) -> Outcome:
    def build(num_features: int, num_classes: int, edges: str, _: int) -> Module:
        links = senders(problem.graph, edges)
        sizes = links.num_cols, num_features, HIDDEN, num_classes
        model = LINKX(*sizes, num_layers=2, dropout=DROPOUT)
        # Given an edge index, PyG takes the matrix for a square one.
        model.edge_lin.register_forward_hook(lambda _, __, out: out[: links.num_rows])
        return model

    return _run(problem, build, GRID, BOTH_WAYS)
