"""Sums of damped walks, which can be looked at and then lengthened."""

import torch
from torch import Tensor

from pyg_relprop.auto.structure import Structure
from pyg_relprop.utils.progress import stages

DAMPING = 0.95


class Walker:
    """Adds the walks of 1, 2, ... steps from ``values`` to ``total``, which may be the same.

    Both have a row for each classified node.
    """

    def __init__(self, graph: Structure, values: Tensor, total: Tensor) -> None:
        self.graph, self.total, self.length = graph, total, 0
        outer, inner = graph.walk.scales(torch.float32)
        self._onward = DAMPING * inner
        self._root = graph.classified.of_graph(graph.links.degree(torch.float32)).sqrt()
        blocks = values.flatten(1).split(graph.block_width, 1)
        self._fronts = [graph.spread(block, outer) for block in blocks]

    def walk_to(self, length: int) -> Tensor:
        graph = self.graph
        totals = self.total.view(len(self.total), -1).split(graph.block_width, 1)
        for _ in stages(range(self.length, length)):
            for i, total in enumerate(totals):
                self._fronts[i] = graph.links.multiply(self._fronts[i], self._onward)
                arrived = graph.classified.of_graph(self._fronts[i])
                total.addcmul_(arrived[:, : total.size(1)], self._root)
        self.length = length
        return self.total
