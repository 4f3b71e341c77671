"""Deals slices of an edge list out to the ranks that own their rows."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Protocol

import torch
from torch import Tensor

from pyg_relprop.linalg import assembly
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.linalg.ranks import Ranks

_BUCKET_BITS = 14


class EdgeChunks(Protocol):
    """One rank's edges."""

    num_nodes: int

    @property
    def num_chunks(self) -> int: ...

    def chunks(self, count: int) -> Iterator[assembly.Edges]:
        """Exactly ``count`` chunks, of which the last ones may be empty."""


def balance_rows(edges: EdgeChunks, ranks: Ranks) -> tuple[list[int], int]:
    """The bounds of each rank's rows, and the number of entries bound for this rank."""
    shift = max(0, edges.num_nodes.bit_length() - _BUCKET_BITS)
    buckets = (edges.num_nodes - 1 >> shift) + 1
    counts = torch.zeros(buckets, dtype=torch.int64, device=ranks.device)
    with ranks.shared_errors():
        for chunk in edges.chunks(edges.num_chunks):
            for ends in (chunk.source, chunk.target):
                counts += (ends >> shift).bincount(minlength=len(counts))
    counts = ranks.combine(counts).cpu()
    load = (counts + (1 << shift)).cumsum(0)  # A node costs about as much as an entry.
    shares = load[-1] * torch.arange(1, ranks.size) // ranks.size
    cuts = [0, *torch.searchsorted(load, shares, right=True).tolist(), len(counts)]
    local = int(counts[cuts[ranks.rank] : cuts[ranks.rank + 1]].sum())
    return [min(cut << shift, edges.num_nodes) for cut in cuts], local


def collect_rows(
    edges: EdgeChunks, ranks: Ranks, bounds: list[int], capacity: int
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
            leaving = assembly.pack_keys(row, col)
            leaving, weight = assembly.merge_keys(leaving, chunk.weight)
            counts = torch.searchsorted(leaving, first_keys).diff()
            arrived = ranks.deliver(leaving, counts)
            place = keys[filled : filled + len(arrived)]
            torch.sub(arrived, first_keys[ranks.rank], out=place)
            filled += len(arrived)
            if weight is not None:
                received.append((place, ranks.deliver(weight, counts)))

    keys, value = keys[:filled], None
    if weighted[0]:
        keys, value = _join([assembly.merge_keys(*_join(part)) for part in weighted])
    keys, value = assembly.merge_keys(keys, value, "amax")
    num_rows = bounds[ranks.rank + 1] - bounds[ranks.rank]
    return [
        assembly.column_tile(keys, value, num_rows, *columns)
        for columns in pairwise(bounds)
    ]


def _join(pairs: Sequence[tuple[Tensor, Tensor | None]]) -> tuple[Tensor, Tensor]:
    keys, values = zip(*pairs, strict=True)
    return torch.cat(keys), torch.cat(values)
