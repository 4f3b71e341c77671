"""Reads and checks every form in which PyG users hold a graph."""

import warnings
from typing import Any

import torch
from torch import Tensor
from torch_geometric import EdgeIndex
from torch_geometric.data import Data, HeteroData
from torch_geometric.typing import SparseTensor

from pyg_relprop.linalg.assembly import MAX_NODES
from pyg_relprop.linalg.csr import block_diagonal
from pyg_relprop.operators.base import check_operator_size
from pyg_relprop.operators.graph import Graph
from pyg_relprop.operators.walk import WalkOperator

_HETERO_ADVICE = (
    "HeteroData is not supported. Merge the node and edge types with "
    "data.to_homogeneous(), which gives unlabelled node types the unknown label -1."
)


def is_integer(tensor: Tensor) -> bool:
    return not (
        tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool
    )


def working_dtype(dtype: torch.dtype | None) -> torch.dtype:
    """The type to compute in: half precision cannot hold sums over neighbours."""
    return torch.promote_types(dtype or torch.get_default_dtype(), torch.float32)


def reject_hetero(value: Any) -> None:
    if isinstance(value, HeteroData | dict):
        raise ValueError(_HETERO_ADVICE)


def reject_edge_weight(edge_weight: Tensor | None, holder: str) -> None:
    if edge_weight is not None:
        raise ValueError(
            f"edge_weight cannot be combined with {holder}, which holds its own "
            "weights. Set the weights when you build it."
        )


def operators_in(value: Any, kind: type) -> list[Any]:
    """The operators of one kind in a single value or a batch; else nothing."""
    if isinstance(value, list | tuple):
        parts = [operators_in(item, kind) for item in value]
        return [operator for part in parts for operator in part] if all(parts) else []
    return [value] if isinstance(value, kind) else []


def read_walk(
    edge_index: Any, edge_weight: Tensor | None, num_nodes: int
) -> WalkOperator:
    walks = operators_in(edge_index, WalkOperator)
    if not walks:
        return read_graph(edge_index, edge_weight, num_nodes).walk
    reject_edge_weight(edge_weight, "an operator")
    check_operator_size(sum(walk.num_nodes for walk in walks), num_nodes)
    if len(walks) == 1:
        return walks[0]
    return WalkOperator(block_diagonal([walk.adjacency for walk in walks]))


def read_graph(edge_index: Any, edge_weight: Tensor | None, num_nodes: int) -> Graph:
    reject_hetero(edge_index)
    if operators_in(edge_index, WalkOperator):
        return Graph.from_walk(read_walk(edge_index, edge_weight, num_nodes))
    if isinstance(edge_index, SparseTensor) or (
        isinstance(edge_index, Tensor) and edge_index.layout != torch.strided
    ):
        reject_edge_weight(edge_weight, "a sparse matrix")
        edge_index, edge_weight = _read_adj_t(edge_index, num_nodes)
    elif isinstance(edge_index, EdgeIndex):
        for size in edge_index.sparse_size():
            if size is not None and size > num_nodes:
                check_operator_size(size, num_nodes)
        edge_index = edge_index.as_tensor()
    elif not isinstance(edge_index, Tensor):
        raise TypeError(
            f"This method cannot use a {type(edge_index).__name__} as its graph. Pass "
            "data.edge_index or data.adj_t; data.cosine is for CosinePropagate and "
            "data.two_hop for the other methods."
        )
    return check_edges(edge_index, edge_weight, num_nodes)


def _read_adj_t(adj_t: Any, num_nodes: int) -> tuple[Tensor, Tensor | None]:
    """PyG's sparse matrices are transposed: rows are targets, columns sources."""
    if adj_t.size(0) != adj_t.size(1):
        raise ValueError(
            f"adj_t must be square, got {adj_t.size(0)} x {adj_t.size(1)}. Number both "
            "sides of a bipartite graph as one set of nodes."
        )
    check_operator_size(adj_t.size(0), num_nodes)
    if isinstance(adj_t, SparseTensor):
        target, source, value = adj_t.coo()
    else:
        # Not coalesced: that would turn unweighted repeats into weights.
        entries = adj_t.detach().to_sparse_coo()
        (target, source), value = entries._indices(), entries._values()
    if value is not None and (value.dim() > 1 and value.size(1) > 1):
        value = None  # Edge features.
    elif value is not None and value.dtype != torch.float64 and (value == 1).all():
        value = None  # torch's stand-in for no weights.
    return torch.stack([source, target]), value


def check_edges(edge_index: Tensor, weight: Tensor | None, num_nodes: int) -> Graph:
    if edge_index.dim() != 2 or edge_index.size(0) != 2:
        raise ValueError(
            f"edge_index must have shape [2, num_edges], got {list(edge_index.shape)}. "
            "Transpose a list of pairs, or call .to_sparse() on a dense matrix."
        )
    if edge_index.numel() and not is_integer(edge_index):
        raise ValueError(
            f"edge_index must hold integers, got {edge_index.dtype}. Call .long() on it."
        )
    if num_nodes > MAX_NODES:
        raise ValueError(
            f"At most {MAX_NODES:,} nodes are supported, got {num_nodes:,}."
        )
    if edge_index.dtype != torch.int32:
        edge_index = edge_index.long()
    source, target = edge_index
    for ends in (source, target) if len(source) else ():
        low, high = (int(bound) for bound in ends.aminmax())
        if low < 0:
            raise ValueError(
                f"edge_index holds the negative node id {low}. Number nodes from 0."
            )
        if high >= num_nodes:
            raise ValueError(
                f"edge_index holds node id {high}, out of range for {num_nodes} nodes. "
                "Number nodes from 0, and give y one row a node (-1 if unknown)."
            )
    if weight is not None:
        weight = _check_weight(weight, len(source)).to(source.device)
        if not weight.all():  # An edge of weight 0 is no edge.
            present = weight > 0
            source, target, weight = source[present], target[present], weight[present]
    return Graph(source, target, weight, num_nodes)


def _check_weight(weight: Tensor, num_edges: int) -> Tensor:
    if not isinstance(weight, Tensor):
        raise TypeError(f"Edge weights must be a tensor, got {type(weight).__name__}.")
    if weight.shape not in ((num_edges,), (num_edges, 1)):
        raise ValueError(
            f"Edge weights must have shape [{num_edges}], one an edge, got "
            f"{list(weight.shape)}. Reduce edge features to one number an edge."
        )
    if weight.requires_grad and torch.is_grad_enabled():
        warnings.warn(
            "No gradient flows to edge weights. Detach them to silence this warning.",
            stacklevel=2,
        )
    weight = weight.detach().reshape(-1)
    weight = weight.to(
        working_dtype(weight.dtype if weight.is_floating_point() else None)
    )
    if not weight.isfinite().all():
        raise ValueError("Edge weights must be finite. Drop or replace NaN and inf.")
    if (weight < 0).any():
        raise ValueError(
            "Edge weights must not be negative. Drop those edges or use .abs()."
        )
    return weight


def read_data(data: Data, weight_name: str | None) -> Graph:
    """The graph of a ``Data`` object.

    The attribute ``edge_weight`` is used if present; any other name must exist.
    """
    reject_hetero(data)
    if not isinstance(data, Data):
        raise TypeError(
            f"Expected a Data object, got {type(data).__name__}. Try dataset[0]."
        )
    weight = data[weight_name] if weight_name and weight_name in data else None
    if "edge_index" not in data and "adj_t" in data:
        edges, values = _read_adj_t(data.adj_t, data.adj_t.size(0))
        # A remaining attribute still fits: ToSparseTensor sorts it with the entries.
        if weight is None and weight_name is not None:
            weight = values
        graph = check_edges(edges, weight, data.adj_t.size(0))
    elif "edge_index" in data:
        graph = read_graph(data.edge_index, weight, _count_nodes(data))
    else:
        raise ValueError(
            "The data has neither edge_index nor adj_t. Set one of them; for ogbn-mag, "
            "pyg_relprop.datasets.load_ogb merges the edge types."
        )
    if graph.weight is None and weight_name not in (None, "edge_weight"):
        raise ValueError(
            f"The data has no edge weights named {weight_name!r}. Its attributes are: "
            f"{', '.join(sorted(data.keys()))}."
        )
    return graph


def _count_nodes(data: Data) -> int:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unable to accurately infer")
        count = int(data.num_nodes or 0)
    # Without features PyG counts from the edges and misses trailing isolated nodes.
    if "num_nodes" not in data and "x" not in data and isinstance(data.y, Tensor):
        count = max(count, len(data.y) if data.y.dim() else 0)
    return count
