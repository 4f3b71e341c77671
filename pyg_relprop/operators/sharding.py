"""Deals slices of an edge list out to the ranks that own their rows."""

import os
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.linalg import assembly
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.product import allocate
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.operators.graph import Graph
from pyg_relprop.operators.reading import check_edges

CHUNK_EDGES = 1 << 17
_BUCKET_BITS = 14


class EdgeSlice:
    """One rank's edges, which are read and checked a chunk at a time."""

    def __init__(self, edges: Any, weight: Any, num_nodes: int, ranks: Ranks) -> None:
        self.edges, self.weight, self.num_nodes, self.device = (
            edges,
            weight,
            num_nodes,
            ranks.device,
        )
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
            self.start, self.stop = (
                shape[1] * (ranks.rank + i) // ranks.size for i in (0, 1)
            )

    @property
    def num_chunks(self) -> int:
        return -(-(self.stop - self.start) // CHUNK_EDGES)

    def chunks(self, count: int) -> Iterator[Graph]:
        """Exactly ``count`` chunks, of which the last ones may be empty."""
        for start in range(self.start, self.start + count * CHUNK_EDGES, CHUNK_EDGES):
            part = slice(start, min(start + CHUNK_EDGES, self.stop))
            weight = (
                None if self.weight is None else self._tensor(_open(self.weight)[part])
            )
            yield check_edges(
                self._tensor(_open(self.edges)[:, part]), weight, self.num_nodes
            )

    def _tensor(self, array: Any) -> Tensor:
        if not isinstance(array, Tensor):
            array = torch.from_numpy(np.array(array, array.dtype.newbyteorder("=")))
        return array.to(self.device)


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _open(source: Any) -> Any:
    # A file is mapped anew for each chunk, so that its pages do not pile up in memory.
    return np.load(source, mmap_mode="r") if _is_path(source) else source


def balance_rows(edges: EdgeSlice, ranks: Ranks) -> tuple[list[int], int]:
    """The bounds of each rank's rows, and the number of entries bound for this rank."""
    shift = max(0, edges.num_nodes.bit_length() - _BUCKET_BITS)
    counts = torch.zeros(
        (edges.num_nodes - 1 >> shift) + 1, dtype=torch.int64, device=ranks.device
    )
    with ranks.shared_errors():
        for chunk in edges.chunks(edges.num_chunks):
            for ends in (chunk.source, chunk.target):
                counts += (ends >> shift).bincount(minlength=len(counts))
    counts = ranks.combine(counts).cpu()
    load = (counts + (1 << shift)).cumsum(0)  # A node costs about as much as an entry.
    shares = load[-1] * torch.arange(1, ranks.size) // ranks.size
    cuts = [0, *torch.searchsorted(load, shares, right=True).tolist(), len(counts)]
    own = int(counts[cuts[ranks.rank] : cuts[ranks.rank + 1]].sum())
    return [min(cut << shift, edges.num_nodes) for cut in cuts], own


def collect_rows(
    edges: EdgeSlice, ranks: Ranks, bounds: list[int], capacity: int
) -> list[Csr]:
    """This rank's rows of the undirected graph, as one tile for each rank's columns."""
    rounds = max(1, *ranks.gather(edges.num_chunks))
    first_keys = torch.tensor(bounds, device=ranks.device) << 32
    keys, filled = allocate(capacity, dtype=torch.int64, device=ranks.device), 0
    # Weights add up only within a direction, so the two are kept apart at first.
    weighted: tuple[list[tuple[Tensor, Tensor]], ...] = ([], [])
    for chunk in edges.chunks(rounds):
        ends = chunk.source, chunk.target
        for (row, col), received in zip((ends, ends[::-1]), weighted, strict=True):
            leaving, weight = assembly.merge_keys(
                assembly.pack_keys(row, col), chunk.weight
            )
            counts = torch.searchsorted(leaving, first_keys).diff()
            arrived = ranks.deliver(leaving, counts)
            place = keys[filled : filled + len(arrived)]
            torch.sub(arrived, first_keys[ranks.rank], out=place)
            filled += len(arrived)
            if weight is not None:
                received.append((place, ranks.deliver(weight, counts)))

    keys, value = keys[:filled], None
    if edges.weight is not None:
        keys, value = _join([assembly.merge_keys(*_join(part)) for part in weighted])
    keys, value = assembly.merge_keys(keys, value, "amax")
    num_rows = bounds[ranks.rank + 1] - bounds[ranks.rank]
    return [
        assembly.column_tile(keys, value, num_rows, *columns)
        for columns in pairwise(bounds)
    ]


def _join(pairs: list[Any]) -> tuple[Tensor, Tensor]:
    keys, values = zip(*pairs, strict=True)
    return torch.cat(keys), torch.cat(values)
