"""A checked graph, which keeps what is derived from it."""

import torch
from torch import Tensor

from pyg_relprop.linalg import assembly
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.linalg.components import components
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.operators.walk import WalkOperator
from pyg_relprop.utils.keeping import kept


class Graph:
    """Checked edges, or the undirected graph that a walk holds.

    ``lost_directions`` marks a walk whose graph may have been directed.
    """

    def __init__(
        self,
        given: Edges | WalkOperator,
        num_nodes: int,
        *,
        lost_directions: bool = False,
    ) -> None:
        self._given, self.num_nodes = given, num_nodes
        self.lost_directions = lost_directions

    @property
    def dtype(self) -> torch.dtype | None:
        """The float type of the weights, if there are any."""
        return self._given.dtype

    @property
    def device(self) -> torch.device:
        return self._given.device

    @property
    def edges(self) -> Edges:
        if isinstance(self._given, Edges):
            return self._given
        matrix = self._given.adjacency
        return Edges(matrix.rows(), matrix.col, matrix.value)

    @property
    @kept
    def walk(self) -> WalkOperator:
        if isinstance(self._given, WalkOperator):
            return self._given
        return WalkOperator(assembly.undirected(*self._given, self.num_nodes))

    @property
    def undirected(self) -> Csr:
        return self.walk.adjacency

    @property
    @kept
    def outgoing(self) -> Csr:
        """Row ``i`` lists the nodes that ``i`` links to."""
        if isinstance(self._given, WalkOperator):
            return self.undirected
        return assembly.directed(*self._given, self.num_nodes)

    @property
    @kept
    def incoming(self) -> Csr:
        """Row ``i`` lists the nodes that link to ``i``."""
        if not self.is_directed:
            return self.outgoing
        source, target, weight = self.edges
        return assembly.directed(target, source, weight, self.num_nodes)

    @property
    @kept
    def is_directed(self) -> bool:
        # The larger first, so that its scratch memory can serve the other.
        both_ways, one_way = self.undirected, self.outgoing
        if one_way.num_entries != both_ways.num_entries:
            return True
        if one_way.value is None or both_ways.value is None:
            return False
        # Repeats may have been added in another order in the other direction.
        return not torch.allclose(one_way.value, both_ways.value, rtol=1e-6, atol=0)

    @property
    @kept
    def components(self) -> Tensor:
        """The number of each node's connected component, ignoring direction."""
        return components(self.undirected)

    def reached_from(self, nodes: Tensor) -> Tensor:
        """Which nodes share a component with any of ``nodes``."""
        found = self.components
        reached = torch.zeros_like(found, dtype=torch.bool)
        reached[found[nodes]] = True
        return reached[found]
