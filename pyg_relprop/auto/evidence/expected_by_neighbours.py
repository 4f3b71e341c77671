"""What the features of a node's neighbours say of the classes around them."""

from functools import partial

import torch
from torch import Tensor

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader, Source
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.size import Cost, Size

LEAST_VARIANCE = 0.2  # Of the mean, so that no neighbour is believed without limit.


class ExpectedByNeighbours(Kind):
    """A node's features predict the classes around it, with some variance.

    What its other neighbours leave unexplained is a message to this one.
    """

    name, source, is_renewed = "expected by neighbours", Source.NEIGHBOURS, True

    def cost(self, size: Size) -> Cost:
        return Cost(size.passes(1) + size.dense(size.array / 2 * size.features))

    def fit(self, case: Case) -> Reader:
        graph, nodes = case.graph, case.graph.classified
        explain = partial(case.features.projection.explain, at=nodes)

        def read(at: Nodes) -> Tensor:
            around = graph.mean(case.excess, nodes)
            missed = explain(around).sub_(around)
            del around
            squares = missed.norm(dim=2, keepdim=True).square_() / missed.size(2)
            variance = explain(squares).clamp_(min=0)
            variance += LEAST_VARIANCE * variance.mean() + 1e-20
            degree = nodes.of_graph(graph.links.degree(torch.float32))[..., None]
            own_share = graph.mean(1 / (variance * degree).clamp(min=1e-20), at)
            messages = graph.mean(missed.div_(variance), at)
            return messages.addcmul_(at.of_classified(case.excess), own_share)

        return read
