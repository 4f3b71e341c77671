"""The Gaussian kernel on a node's features, the means around it, and its role."""

import torch
from torch import Tensor

from pyg_relprop.auto.evidence.base import Source
from pyg_relprop.auto.evidence.own_features import OwnFeatures
from pyg_relprop.auto.features.description import Description
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure, inverse_degree
from pyg_relprop.auto.views import Balance, Points
from pyg_relprop.linalg.csr import Csr


class FeaturesAround(OwnFeatures):
    name, source = "features around", Source.NEIGHBOURS

    def prior(self, graph: Structure) -> float:
        return 0.3

    def cost(self, size: Size) -> Cost:
        work = super().cost(size).work + size.passes(1, width=size.features)
        return Cost(work, 4 * size.nodes * size.features)

    def points(self, features: Description) -> Points:
        return _around(features)


def _around(features: Description) -> Points:
    """Only the first means are stored. The others are found for the nodes that are read."""
    graph, points = features.graph, features.points
    means = graph.mean(points, graph.everyone).contiguous()

    def parts(nodes: Nodes) -> list[Tensor]:
        def mean(side: Csr, x: Tensor) -> Tensor:
            rows = side.take_rows(nodes.numbers)
            return rows.multiply(x, nodes.of_graph(inverse_degree(side)))

        near = [nodes.of_graph(means), *(mean(s, points) for s in graph.sides[1:])]
        far, role = mean(graph.links, means), nodes.of_classified(graph.roles)
        return [features.own(nodes), torch.cat(near, dim=1), far, role]

    balance = Balance(*parts(features.typical))
    return lambda nodes: balance(*parts(nodes))
