"""Reads the graph of a ``Data`` or ``HeteroData`` object."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.data.storage import N_KEYS, BaseStorage
from torch_geometric.typing import EdgeType

from pyg_relprop.core.graph import Graph, Types
from pyg_relprop.inputs.arrays import count_rows
from pyg_relprop.inputs.graphs.edges import (
    EdgeList,
    check_edges,
    check_edges_between,
    listing_of,
    read_edge_list,
)
from pyg_relprop.inputs.graphs.listing import Listing
from pyg_relprop.inputs.limits import check_node_count
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.utils.checks import check_choice

DEFAULT_WEIGHT = "edge_weight"
_EDGE_NAMES = ("edge_index", "adj_t", "adj")
_NO_EDGES = (
    "The data has neither edge_index nor adj_t. Set one of them; for ogbn-mag, "
    "pyg_relprop.datasets.load_ogb merges the edge types."
)


@dataclass(frozen=True)
class DataGraph:
    """One graph. ``spans`` gives each node type's first node and the one past its last.

    ``listings`` has each edge type of ``HeteroData``, or else the key ``None``.
    """

    graph: Graph
    spans: dict[str, tuple[int, int]]
    listings: dict[EdgeType | None, Listing]
    node_type: str | None = None

    @property
    def labelled(self) -> tuple[int, int] | None:
        return None if self.node_type is None else self.spans[self.node_type]


def read_data(
    data: Data | HeteroData,
    weight_name: str | None = DEFAULT_WEIGHT,
    node_type: str | None = None,
    device: torch.device | None = None,
) -> DataGraph:
    """Node types are merged in the order of ``to_homogeneous``.

    The attribute ``edge_weight`` is used if present; any other name must exist.
    """
    node_type = find_node_type(data, node_type)
    lists = edge_lists(data, weight_name)
    device = device or next(iter(lists.values())).index.device
    if isinstance(data, HeteroData):
        return _merge(data, lists, node_type, device)
    (edges,) = lists.values()
    count = None if edges.is_matrix else _stated_count(data)
    if count is None:
        count = max(edges.count(0), edges.count(1), _rows(data))
    return of_one_type(edges, count, device)


def edge_lists(data: Data | HeteroData, weight_name: str | None) -> dict[Any, EdgeList]:
    """By edge type, or for ``Data`` under the key ``None``."""
    stores = [s for s in data.edge_stores if any(name in s for name in _EDGE_NAMES)]
    if not stores:
        raise ValueError(_NO_EDGES)
    is_optional = weight_name in (None, DEFAULT_WEIGHT)
    if not is_optional and not any(weight_name in store for store in stores):
        raise ValueError(
            f"The data has no edge weights named {weight_name!r}. Its attributes are: "
            f"{', '.join(sorted(data.keys()))}. The values of a sparse matrix are used "
            "without a name."
        )
    return {store._key: _read_store(store, weight_name) for store in stores}


def of_one_type(edges: EdgeList, num_nodes: int, device: torch.device) -> DataGraph:
    check_node_count(num_nodes, device)
    checked = check_edges(edges, num_nodes, device)
    return DataGraph(Graph(checked, num_nodes), {}, {None: listing_of(edges, checked)})


def find_node_type(data: Data | HeteroData, name: str | None) -> str | None:
    """The node type to classify: the named one, or the only one with labels."""
    if not isinstance(data, Data | HeteroData):
        raise TypeError(
            f"Expected a Data object, got {type(data).__name__}. Try dataset[0]."
        )
    if not isinstance(data, HeteroData):
        if name is not None:
            raise ValueError(
                f"node_type={name!r} needs a HeteroData object. Leave it out."
            )
        return None
    if name is not None:
        if name in data.node_types:
            return name
        return check_choice("node type", name, data.node_types)
    found = [kind for kind in data.node_types if "y" in data[kind]]
    if len(found) > 1:
        raise ValueError(
            f"Several node types have labels: {', '.join(found)}. Choose one, as in "
            f"node_type={found[0]!r}."
        )
    return found[0] if found else None


def store_of(data: Data | HeteroData, kind: object) -> Any:
    """The attributes of one node or edge type, or those of a graph without types."""
    return data[kind] if kind else data


def graphs_of(batch: Batch) -> list[Data | HeteroData]:
    for kind in batch.node_types if isinstance(batch, HeteroData) else ():
        # PyG fails to separate a node type that has nothing but num_nodes.
        batch._slice_dict.setdefault(kind, {})
        batch._inc_dict.setdefault(kind, {})
    return batch.to_data_list()


def _read_store(store: BaseStorage, weight_name: str | None) -> EdgeList:
    name = next(name for name in _EDGE_NAMES if name in store)
    edges = read_edge_list(store[name], name)
    if weight_name is None:
        return replace(edges, weight=None)
    # Beside a matrix, it still fits: ToSparseTensor sorts it with the entries.
    return replace(edges, weight=store[weight_name]) if weight_name in store else edges


def _stated_count(holder: Data | BaseStorage) -> int | None:
    """The node count that PyG finds without looking at the edges."""
    values = holder.to_dict()
    per_node = (values[key] for key in values if key in N_KEYS or "node" in key)
    has_rows = any(isinstance(value, Tensor | np.ndarray) for value in per_node)
    return int(holder.num_nodes) if has_rows or "num_nodes" in holder else None


def _rows(holder: Data | BaseStorage) -> int:
    """Edges do not show trailing isolated nodes, but labels and features do."""
    return max(count_rows(getattr(holder, name, None)) for name in ("x", "y"))


def _merge(
    data: HeteroData,
    relations: dict[EdgeType, EdgeList],
    node_type: str | None,
    device: torch.device,
) -> DataGraph:
    stated = {kind: _stated_count(data[kind]) for kind in data.node_types}
    counts = {kind: count or _rows(data[kind]) for kind, count in stated.items()}
    for (left, _, right), edges in relations.items():
        for end, kind in enumerate((left, right)):
            if stated.get(kind) is None:
                counts[kind] = max(counts.get(kind, 0), edges.count(end))
    spans, total = {}, 0
    for kind, count in counts.items():
        spans[kind], total = (total, total + count), total + count
    check_node_count(total, device)

    parts, start = [], 0
    listings: dict[EdgeType | None, Listing] = {}
    for (left, name, right), edges in relations.items():
        checked = check_edges_between(edges, (counts[left], counts[right]), device)
        source, target, weight = checked
        parts.append(Edges(source + spans[left][0], target + spans[right][0], weight))
        listings[left, name, right] = listing_of(edges, checked, start)
        start += len(source)
    sizes, names = [len(part.source) for part in parts], [key[1] for key in relations]
    graph = Graph(Edges.join(parts), total)
    graph.node_types = Types.in_turn(list(counts.values()), list(counts), device)
    graph.edge_types = Types.in_turn(sizes, names, device)
    if node_type:
        graph.labelled_type = torch.arange(*spans[node_type], device=device)
    return DataGraph(graph, spans, listings, node_type)
