"""Reads and checks every form in which users hold edges."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import scipy.sparse
import torch
from torch import Tensor
from torch_geometric import EdgeIndex
from torch_geometric.typing import SparseTensor

from pyg_relprop.inputs.arrays import as_dense, as_tensor, is_integer, names_of
from pyg_relprop.inputs.graphs.listing import Listing
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.linalg.devices import working_dtype
from pyg_relprop.operators.tensor import STALE


@dataclass(frozen=True)
class EdgeList:
    """Edges of the right shape and type, whose ids and weights are yet to be checked.

    ``sizes`` are the counts of sources and targets, where the form states them.
    """

    index: Tensor
    weight: Any = None
    sizes: tuple[int | None, ...] = (None, None)
    is_matrix: bool = False

    def weighted(self, weight: Any) -> "EdgeList":
        """A ``weight`` that is given replaces that of a networkx graph."""
        return self if weight is None else replace(self, weight=weight)

    def count(self, end: int) -> int:
        """The fewest nodes that the sources (0) or the targets (1) need."""
        ids = self.index[end]
        return self.sizes[end] or (int(ids.max()) + 1 if len(ids) else 0)


def is_networkx(value: object) -> bool:
    return hasattr(value, "is_multigraph") and hasattr(value, "nodes")


def read_edge_list(value: Any, name: str = "edge_index") -> EdgeList:
    if isinstance(value, EdgeList):
        return value
    if isinstance(value, EdgeIndex):
        return EdgeList(value.as_tensor(), None, value.sparse_size())
    if isinstance(value, SparseTensor):
        return _read_matrix(value, rows_are_sources=name == "adj")
    if is_networkx(value):
        from pyg_relprop.tables.nodes import from_networkx

        ends, weight, _ = from_networkx(value)
        return EdgeList(torch.from_numpy(ends), weight, (len(value), len(value)))
    if hasattr(value, "columns"):
        from pyg_relprop.tables.frames import ends_of

        value = ends_of(value)
    if isinstance(value, list | tuple) and len({*map(names_of, value[:2])}) > 1:
        raise ValueError(
            f"The two ends in {name} have different categories. Pass them as one table."
        )
    index = as_tensor(value, name)
    if index.layout != torch.strided:
        # PyG transposes its sparse matrices, and SciPy does not.
        is_scipy = scipy.sparse.issparse(value) and name != "adj_t"
        if is_scipy and (value.dtype.kind != "f" or (index._values() == 1).all()):
            index = index.float()  # float64 is only SciPy's default.
        return _read_matrix(index, rows_are_sources=is_scipy or name == "adj")
    if name != "edge_index":
        raise ValueError(f"{name} must be a sparse matrix. Call .to_sparse() on it.")
    if index.dim() != 2 or index.size(0) != 2:
        raise ValueError(
            f"edge_index must have shape [2, num_edges], got {list(index.shape)}. "
            "Transpose a list of pairs, or call .to_sparse() on a dense matrix."
        )
    if index.numel() and not is_integer(index):
        raise ValueError(
            f"edge_index must hold integers, got {index.dtype}. Call .long() on it."
        )
    return EdgeList(index if index.dtype == torch.int32 else index.long())


def _read_matrix(matrix: Any, rows_are_sources: bool) -> EdgeList:
    if isinstance(matrix, SparseTensor):
        row, col, value = matrix.coo()
    else:
        # Not coalesced: that would turn unweighted repeats into weights.
        entries = matrix.detach().to_sparse_coo()
        if entries.sparse_dim() != 2:
            raise ValueError(
                f"A sparse graph must be a matrix, got shape {list(matrix.shape)}."
            )
        (row, col), value = entries._indices(), entries._values()
    if value is not None and (value.dim() > 1 and value.size(1) > 1):
        value = None  # Edge features.
    elif value is not None and value.dtype != torch.float64 and (value == 1).all():
        value = None  # The stand-in for no weights.
    step = 1 if rows_are_sources else -1
    sizes = (matrix.size(0), matrix.size(1))[::step]
    return EdgeList(torch.stack([row, col][::step]), value, sizes, is_matrix=True)


def reject_edge_weight(edge_weight: Any, holder: str) -> None:
    if edge_weight is not None:
        raise ValueError(
            f"edge_weight cannot be combined with {holder}, which holds its own "
            "weights. Set the weights when you build it."
        )


def check_size(graph_nodes: int, num_nodes: int) -> None:
    if graph_nodes != num_nodes:
        raise ValueError(
            f"The graph or operator has {graph_nodes} nodes, but y or x has {num_nodes} rows. "
            + STALE
        )


def check_edges(edges: EdgeList, num_nodes: int, device: torch.device) -> Edges:
    """The edges within one set of nodes."""
    if edges.is_matrix and edges.sizes[0] != edges.sizes[1]:
        raise ValueError(
            f"The adjacency matrix must be square, got {edges.sizes[0]} sources and "
            f"{edges.sizes[1]} targets. Number both sides of a bipartite graph as one "
            "set of nodes."
        )
    for size in edges.sizes:
        if size is not None and (edges.is_matrix or size > num_nodes):
            check_size(size, num_nodes)
    return check_edges_between(edges, (num_nodes, num_nodes), device)


def check_edges_between(
    edges: EdgeList, counts: tuple[int, int], device: torch.device
) -> Edges:
    source, target = edges.index.to(device)
    for ends, count in zip((source, target), counts, strict=True):
        bounds = torch.stack(ends.aminmax()).long().tolist() if len(ends) else (0, -1)
        low, high = bounds
        if low < 0:
            raise ValueError(
                f"edge_index holds the negative node id {low}. Number nodes from 0."
            )
        if high >= count:
            raise ValueError(
                f"edge_index holds node id {high}, out of range for {count} nodes. "
                "Number nodes from 0, and give y one row a node (-1 if unknown)."
            )
    if edges.weight is None:
        return Edges(source, target, None)
    weight = _read_weight(edges.weight, len(source), device)
    if weight.all():
        return Edges(source, target, weight)
    present = weight > 0  # An edge of weight 0 is no edge.
    return Edges(source[present], target[present], weight[present])


def listing_of(given: EdgeList, checked: Edges, start: int = 0) -> Listing:
    count, present = given.index.size(1), None
    if len(checked.source) < count:
        present = _read_weight(given.weight, count, checked.device) > 0
    return Listing(start, count, present)


def _read_weight(value: Any, num_edges: int, device: torch.device) -> Tensor:
    weight = as_dense(value, "edge_weight")
    if weight.shape not in ((num_edges,), (num_edges, 1)) or weight.is_complex():
        raise ValueError(
            f"Edge weights must be real and of shape [{num_edges}], one an edge, got "
            f"{list(weight.shape)}. Reduce edge features to one number an edge."
        )
    if weight.requires_grad and torch.is_grad_enabled():
        warnings.warn(
            "No gradient flows to these edge weights. Detach them to silence this warning.",
            stacklevel=2,
        )
    dtype = weight.dtype if weight.is_floating_point() else None
    weight = weight.detach().reshape(-1).to(working_dtype(dtype, device)).to(device)
    if not weight.isfinite().all():
        raise ValueError("Edge weights must be finite. Drop or replace NaN and inf.")
    if (weight < 0).any():
        raise ValueError(
            "Edge weights must not be negative. Drop those edges or use .abs()."
        )
    return weight
