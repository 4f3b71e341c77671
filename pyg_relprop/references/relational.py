"""PyG's R-GCN (Schlichtkrull et al. 2018), the baseline that knows the types."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module, ModuleList, Parameter
from torch.nn import functional as F
from torch_geometric.nn import FastRGCNConv, HeteroLinear, RGCNConv

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.preprocessing.relations import Relations
from pyg_relprop.references.features import scaled_features
from pyg_relprop.references.gnns import DROPOUT, HIDDEN
from pyg_relprop.references.training import GRID, train
from pyg_relprop.references.tuning import tune
from pyg_relprop.utils.errors import UnusableSetting

# Without features, as in the paper and in PyG's example.
NARROW, MOST_BASES = 16, 30
FEATURELESS: list[Params] = [
    {"weight_decay": decay, "input_dropout": 0.0} for decay in (5e-4, 0.0)
]


class FeaturelessNetwork(Module):
    """The first layer learns a vector for each node and relation."""

    def __init__(self, num_nodes: int, relations: int, num_classes: int) -> None:
        super().__init__()
        bases = MOST_BASES if relations > MOST_BASES else None
        self.first = FastRGCNConv(num_nodes, NARROW, relations, bases)
        self.second = FastRGCNConv(NARROW, num_classes, relations, bases)

    def forward(self, _: Tensor, *edges: Tensor) -> Tensor:
        return self.second(self.first(None, *edges).relu(), *edges)


class FeaturedNetwork(Module):
    """Each node type has its own first layer. Nodes without features learn a vector."""

    def __init__(
        self, graph: Graph, x: Tensor, relations: int, widths: Sequence[int]
    ) -> None:
        super().__init__()
        has_features = (x != 0).any(1)
        self.described = has_features.nonzero()[:, 0]
        self.bare = (~has_features).nonzero()[:, 0]
        types = graph.node_types.numbers if graph.node_types else has_features
        used, self.node_type = types[self.described].unique(return_inverse=True)
        self.first = HeteroLinear(x.size(1), HIDDEN, len(used))
        self.vectors = Parameter(0.01 * torch.randn(len(self.bare), HIDDEN))
        self.convs = ModuleList(
            RGCNConv(*pair, relations) for pair in pairwise([HIDDEN, *widths])
        )

    def forward(self, x: Tensor, *edges: Tensor) -> Tensor:
        state = x.new_empty(len(x), HIDDEN)
        state[self.bare] = self.vectors
        state[self.described] = self.first(x[self.described], self.node_type)
        for depth, conv in enumerate(self.convs):
            state = F.dropout(state.relu(), DROPOUT, self.training) if depth else state
            state = conv(state, *edges)
        return state


def rgcn(problem: Problem) -> Outcome:
    """Each relation is walked in both directions, with weights of its own for each."""
    graph, features = problem.graph, problem.features
    relations = Relations(graph, ())
    hops = [hop for hop in relations.hops if len(hop.ways) == 1]
    if not (parts := [relations.arcs(hop)[0].edges for hop in hops]):
        raise UnusableSetting("needs node or edge types")
    sizes = torch.tensor([len(part.source) for part in parts], device=graph.device)
    edges = torch.stack(Edges.join(parts)[:2]).long(), torch.repeat_interleave(sizes)
    x = torch.empty(graph.num_nodes, 0, device=graph.device)
    if features.of_nodes or features.of_edges:
        x = scaled_features(problem, problem)

    def fit(held: Problem, _: str, layers: int = 0, **how: Any) -> Outcome:
        classes = problem.train.num_classes
        model = (
            FeaturedNetwork(graph, x, len(parts), [HIDDEN] * (layers - 1) + [classes])
            if layers
            else FeaturelessNetwork(graph.num_nodes, len(parts), classes)
        )
        return train(held, model, lambda _: (x, lambda x: model(x, *edges)), **how)

    grid = [setting | {"layers": layers} for layers in (2, 3) for setting in GRID]
    return tune(problem, grid if x.any() else FEATURELESS, fit, (), refit=False)
