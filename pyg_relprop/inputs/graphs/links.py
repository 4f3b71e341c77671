"""Reads a method's ``edge_index``: edges in any form, or a transform's operators."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from pyg_relprop.core.graph import Graph
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.graphs.bases import cosine_operator
from pyg_relprop.inputs.graphs.data import DataGraph
from pyg_relprop.inputs.graphs.edges import (
    check_edges,
    check_size,
    read_edge_list,
    reject_edge_weight,
)
from pyg_relprop.inputs.graphs.learnable import LearnableEdges
from pyg_relprop.inputs.limits import check_node_count
from pyg_relprop.linalg.csr import block_diagonal
from pyg_relprop.linalg.product import Spmm
from pyg_relprop.linalg.singular import Accuracy
from pyg_relprop.operators.base import StoredOperator
from pyg_relprop.operators.low_rank import DEFAULT_K, LowRankOperator
from pyg_relprop.operators.sharded import ShardedWalkOperator
from pyg_relprop.operators.tensor import OperatorTensor
from pyg_relprop.operators.walk import Walk, WalkOperator

if TYPE_CHECKING:
    import networkx

GraphLike: TypeAlias = Union[
    ArrayLike, Data, HeteroData, StoredOperator, ShardedWalkOperator, "networkx.Graph"
]
Operator = TypeVar("Operator", bound=StoredOperator)


@dataclass(frozen=True)
class StoredBases:
    """What ``data.cosine`` holds: one operator for each graph of a batch."""

    parts: list[LowRankOperator]

    @property
    def num_nodes(self) -> int:
        return sum(part.num_nodes for part in self.parts)

    @property
    def dtype(self) -> torch.dtype:
        return self.parts[0].dtype

    def moved(self, device: torch.device) -> "StoredBases":
        return StoredBases([part.moved(device) for part in self.parts])


Links: TypeAlias = Graph | StoredBases | ShardedWalkOperator | LearnableEdges


def read_links(
    value: Any, weight: Any, num_rows: int, device: torch.device
) -> tuple[Graph | StoredBases, Tensor | None]:
    """The links, and the nodes that the rows of ``y`` stand for, if not all."""
    if isinstance(value, Graph):
        return value, None
    if isinstance(value, DataGraph):
        return value.graph, value.graph.labelled_type
    walks, bases = _find(value, WalkOperator), _find(value, LowRankOperator)
    if not walks and not bases:
        edges = read_edge_list(value)
        if edges.is_matrix:
            reject_edge_weight(weight, "a sparse matrix")
        check_node_count(num_rows, device)
        checked = check_edges(edges.weighted(weight), num_rows, device)
        return Graph(checked, num_rows), None
    reject_edge_weight(weight, "an operator")
    nodes = _labelled_nodes(walks or bases, num_rows, device)
    if bases:
        return StoredBases(bases).moved(device), nodes
    walk, *others = (part.moved(device) for part in walks)
    if others:
        walk = WalkOperator(block_diagonal([w.adjacency for w in (walk, *others)]))
    return Graph(walk, walk.num_nodes, lost_directions=True, labelled_type=nodes), nodes


def is_operator(value: Any) -> bool:
    is_stored = any(_find(value, kind) for kind in (WalkOperator, LowRankOperator))
    return is_stored or isinstance(value, ShardedWalkOperator)


def count_labelled(value: Any) -> tuple[int, torch.device]:
    """The fewest rows that a ``y`` for these links could have, and their device."""
    if not is_operator(value):
        edges = read_edge_list(value)
        return max(edges.count(0), edges.count(1)), edges.index.device
    if not (walks := _find(value, WalkOperator)):
        raise TypeError(
            "This method needs edge_index, adj_t or data.two_hop as its graph."
        )
    spans = [walk.labelled or (0, walk.num_nodes) for walk in walks]
    return sum(stop - start for start, stop in spans), walks[0].device


def count_nodes(value: Any) -> int:
    """As :func:`count_labelled`, also for cosine bases."""
    bases = _find(value, LowRankOperator)
    return StoredBases(bases).num_nodes if bases else count_labelled(value)[0]


def _find(value: Any, kind: type[Operator]) -> list[Operator]:
    """The operators of one kind in a single value or a batch; else nothing."""
    if isinstance(value, OperatorTensor):
        value = value.operators()
    if not isinstance(value, list | tuple):
        return [value] if isinstance(value, kind) else []
    found: list[Operator] = []
    for item in value:
        if not (part := _find(item, kind)):
            return []
        found += part
    return found


def _labelled_nodes(
    operators: Sequence[StoredOperator], num_rows: int, device: torch.device
) -> Tensor | None:
    start, ranges = 0, []
    for operator in operators:
        first, stop = operator.labelled or (0, operator.num_nodes)
        ranges.append((start + first, start + stop))
        start += operator.num_nodes
    if start == num_rows:
        return None
    check_size(sum(stop - first for first, stop in ranges), num_rows)
    return torch.cat([torch.arange(*bounds, device=device) for bounds in ranges])


def require_graph(links: Links) -> Graph:
    if isinstance(links, Graph):
        return links
    given = "shards" if isinstance(links, ShardedWalkOperator) else "data.cosine"
    raise TypeError(
        f"This method cannot use {given} as its graph. Pass data.edge_index or "
        "data.adj_t; data.cosine is for the cosine layers and data.two_hop for the "
        "other methods."
    )


def require_walk(links: Links) -> Walk:
    if isinstance(links, LearnableEdges):
        return links.walk()
    return links if isinstance(links, Walk) else require_graph(links).walk


def require_directions(links: Links) -> Graph:
    graph = require_graph(links)
    if graph.lost_directions:
        raise TypeError(
            "The cosine layers cannot use data.two_hop, which has no directions. Pass "
            "data.cosine, from CosineOperator(), or data.edge_index."
        )
    return graph


def cosine_bases(
    links: Links,
    k: int | None,
    mode: str | None,
    dtype: torch.dtype,
    accuracy: Accuracy,
    product: Spmm,
) -> StoredBases:
    """With ``None``, ``k`` and ``mode`` are those of a stored operator, or else the defaults."""
    if isinstance(links, StoredBases):
        return StoredBases([part.adapted(k, mode).to(dtype) for part in links.parts])
    k, mode = k or DEFAULT_K, mode or "auto"
    if isinstance(links, LearnableEdges):
        return StoredBases([links.cosine(k, mode, accuracy)])
    graph = require_directions(links)
    operator = cosine_operator(graph, k, mode, dtype, accuracy, product=product)
    return StoredBases([operator])
