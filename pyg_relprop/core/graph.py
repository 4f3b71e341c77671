"""A checked graph, which keeps what is derived from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.core.memory import USE_SHARDS, check_fits
from pyg_relprop.linalg import assembly
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.linalg.components import components
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.operators.walk import WalkOperator
from pyg_relprop.utils.keeping import kept


@dataclass(frozen=True, eq=False)
class Types:
    """For each node or for each edge, the place of its type among the ``names``."""

    numbers: Tensor
    names: Sequence[str]

    @classmethod
    def in_turn(
        cls, counts: Sequence[int], names: Sequence[str], device: torch.device
    ) -> "Types":
        """So many of the first type, then so many of the second, and so on."""
        repeats = torch.tensor(counts, dtype=torch.int32, device=device)
        return cls(torch.repeat_interleave(repeats), names)

    @classmethod
    def of(cls, codes: Tensor, word: str, names: Sequence[str] = ()) -> "Types":
        """Codes without one of the ``names`` are called by a ``word`` and their value."""
        used, numbers = codes.long().unique(return_inverse=True)
        known = dict(enumerate(names))
        found = [known.get(code, f"{word} {code}") for code in used.tolist()]
        return cls(numbers.int(), found)


class Graph:
    """Checked edges, or the undirected graph that a walk holds.

    ``lost_directions`` marks a walk whose graph may have been directed. Among merged
    node types, ``labelled_type`` lists the nodes whose scores are wanted.
    """

    def __init__(
        self,
        given: Edges | WalkOperator,
        num_nodes: int,
        *,
        lost_directions: bool = False,
        labelled_type: Tensor | None = None,
        node_types: Types | None = None,
        edge_types: Types | None = None,
    ) -> None:
        self._given, self.num_nodes = given, num_nodes
        self.lost_directions, self.labelled_type = lost_directions, labelled_type
        self.node_types, self.edge_types = node_types, edge_types

    @property
    def dtype(self) -> torch.dtype | None:
        """The float type of the weights, if there are any."""
        return self._given.dtype

    @property
    def device(self) -> torch.device:
        return self._given.device

    @property
    def is_typed(self) -> bool:
        both = self.node_types, self.edge_types
        return any(types is not None and len(types.names) > 1 for types in both)

    @property
    def edges(self) -> Edges:
        if isinstance(self._given, Edges):
            return self._given
        matrix = self._given.adjacency
        return Edges(matrix.rows(), matrix.col, matrix.value)

    @property
    def most_entries(self) -> int:
        """A bound on the entries of the undirected graph, which does not build it."""
        if isinstance(self._given, WalkOperator):
            return self._given.adjacency.num_entries
        return len(self._given.source) * (1 if self._is_mirrored else 2)

    @property
    def building_bytes(self) -> int:
        """About the most that building the undirected graph holds at once."""
        if isinstance(self._given, WalkOperator):
            return 0
        return self.most_entries * (12 if self.dtype is None else 56)

    @property
    @kept
    def _is_mirrored(self) -> bool:
        """Whether each edge is listed in both directions, so that one matrix serves."""
        given = self._given
        return isinstance(given, WalkOperator) or assembly.is_symmetric(*given)

    @property
    @kept
    def walk(self) -> WalkOperator:
        if isinstance(self._given, WalkOperator):
            return self._given
        what = f"Building a graph of {len(self._given.source):,} edges"
        check_fits(what, self.building_bytes, self.device, USE_SHARDS)
        build = assembly.mirrored if self._is_mirrored else assembly.undirected
        return WalkOperator(build(*self._given, self.num_nodes))

    @property
    def undirected(self) -> Csr:
        return self.walk.adjacency

    @property
    @kept
    def outgoing(self) -> Csr:
        """Row ``i`` lists the nodes that ``i`` links to."""
        if self._is_mirrored:
            return self.undirected
        return assembly.directed(*self.edges, self.num_nodes)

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
