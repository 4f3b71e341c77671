"""A checked edge list, with its adjacency matrices built on demand."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from pyg_relprop.linalg import assembly
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.operators.walk import WalkOperator


@dataclass(eq=False)
class Graph:
    source: Tensor
    target: Tensor
    weight: Tensor | None
    num_nodes: int

    @classmethod
    def from_walk(cls, walk: WalkOperator) -> "Graph":
        matrix = walk.adjacency
        graph = cls(matrix.rows(), matrix.col, matrix.value, walk.num_nodes)
        graph.walk, graph.outgoing, graph.is_directed = walk, matrix, False
        return graph

    @property
    def dtype(self) -> torch.dtype | None:
        return None if self.weight is None else self.weight.dtype

    @cached_property
    def walk(self) -> WalkOperator:
        return WalkOperator(
            assembly.undirected(self.source, self.target, self.weight, self.num_nodes)
        )

    @property
    def undirected(self) -> Csr:
        return self.walk.adjacency

    @cached_property
    def outgoing(self) -> Csr:
        """Row ``i`` lists the nodes that ``i`` links to."""
        return assembly.directed(self.source, self.target, self.weight, self.num_nodes)

    @cached_property
    def incoming(self) -> Csr:
        """Row ``i`` lists the nodes that link to ``i``."""
        if not self.is_directed:
            return self.outgoing
        return assembly.directed(self.target, self.source, self.weight, self.num_nodes)

    @cached_property
    def is_directed(self) -> bool:
        one_way, both_ways = self.outgoing, self.undirected
        if one_way.num_entries != both_ways.num_entries:
            return True
        if one_way.value is None or both_ways.value is None:
            return False
        # Repeats may have been added in another order in the other direction.
        return not torch.allclose(one_way.value, both_ways.value, rtol=1e-6, atol=0)

    @cached_property
    def components(self) -> Tensor:
        """The number of each node's connected component, ignoring direction."""
        from scipy.sparse.csgraph import connected_components

        # The matrix is symmetric, and "strong" spares SciPy a transpose.
        _, found = connected_components(self.undirected.to_scipy(), connection="strong")
        return torch.from_numpy(found).to(self.source.device)

    def reached_from(self, nodes: Tensor) -> Tensor:
        """Which nodes share a component with any of ``nodes``."""
        return torch.isin(self.components, self.components[nodes].unique())
