"""Reads one rank's edges, and checks that all ranks agree."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyg_relprop.inputs.arrays import as_dense
from pyg_relprop.inputs.graphs.edges import (
    check_edges,
    read_edge_list,
    reject_edge_weight,
)
from pyg_relprop.inputs.limits import check_node_count
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.utils.checks import check_count

CHUNK_EDGES = 1 << 17


def read_edge_slice(
    edge_index: Any, edge_weight: Any, num_nodes: int, ranks: Ranks
) -> "EdgeSlice":
    with ranks.shared_errors():
        num_nodes = check_count("num_nodes", num_nodes)
        edges = EdgeSlice(edge_index, edge_weight, num_nodes, ranks)
        weight_type = next(edges.chunks(1)).dtype
    ranks.agree("num_nodes and the type of the weights", (num_nodes, weight_type))
    return edges


class EdgeSlice:
    """One rank's edges, which are read and checked a chunk at a time."""

    def __init__(self, edges: Any, weight: Any, num_nodes: int, ranks: Ranks) -> None:
        check_node_count(num_nodes, ranks.device, ranks.size)
        if not _is_lazy(edges):
            listed = read_edge_list(edges)
            if listed.is_matrix:
                reject_edge_weight(weight, "a sparse matrix")
            edges, weight = listed.index, listed.weight if listed.is_matrix else weight
        if weight is not None and not _is_lazy(weight):
            weight = as_dense(weight, "edge_weight")
        self.edges, self.weight = edges, weight
        self.num_nodes, self.device = num_nodes, ranks.device
        shape = tuple(_open(edges).shape)
        if len(shape) != 2 or shape[0] != 2:
            raise ValueError(
                f"edge_index must have shape [2, num_edges], got {list(shape)}. "
                "Transpose a list of pairs."
            )
        if weight is not None and (
            _is_path(weight) != _is_path(edges) or len(_open(weight)) != shape[1]
        ):
            raise ValueError(
                f"edge_weight must hold {shape[1]} weights, one an edge, and be a file "
                "exactly if edge_index is one."
            )
        self.start, self.stop = 0, shape[1]
        if _is_path(edges):
            self.start = shape[1] * ranks.rank // ranks.size
            self.stop = shape[1] * (ranks.rank + 1) // ranks.size

    @property
    def num_chunks(self) -> int:
        return -(-(self.stop - self.start) // CHUNK_EDGES)

    def chunks(self, count: int) -> Iterator[Edges]:
        for start in range(self.start, self.start + count * CHUNK_EDGES, CHUNK_EDGES):
            part = slice(start, min(start + CHUNK_EDGES, self.stop))
            listed = read_edge_list(_open(self.edges)[:, part])
            if self.weight is not None:
                listed = replace(listed, weight=_open(self.weight)[part])
            yield check_edges(listed, self.num_nodes, self.device)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_lazy(source: object) -> bool:
    """An array may be mapped from a file, so it too is converted in chunks."""
    return _is_path(source) or isinstance(source, np.ndarray)


def _open(source: Any) -> Any:
    # A file is mapped anew for each chunk, so that its pages do not pile up in memory.
    return np.load(source, mmap_mode="r") if _is_path(source) else source
