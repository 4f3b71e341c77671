"""Carries values along a metapath, by one sparse product a hop."""

from dataclasses import replace
from typing import TypeAlias

import torch
from torch import Tensor

from pyg_relprop.auto.structure import inverse_degree, packed
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.product import block_width
from pyg_relprop.preprocessing.relations import Hop, Relations

Metapath: TypeAlias = tuple[Hop, ...]

_MOST_NODES = 0.75  # Among more, leaving out the others would not repay the copy.
RANGES = 4  # A column of edge features cuts its relation into so many.
# The work for each edge, of finding those of some nodes and of building their matrix.
_SCAN_WORK, _BUILD_WORK = 15, 100


def name_of(path: Metapath) -> str:
    words = [path[0].source, *(word for hop in path for word in (hop.name, hop.target))]
    return ", ".join(filter(None, words))


def route_work(relations: Relations, path: Metapath, width: int) -> float:
    """From a few thousand nodes. Their later hops may reach every edge."""
    counts = [relations.count_edges(hop) for hop in path]
    pairs = zip(counts[1:], path[1:], strict=True)
    later = sum(count / (RANGES if hop.within else 1) for count, hop in pairs)
    return _SCAN_WORK * sum(counts) + later * (_BUILD_WORK + width)


class Route:
    """A metapath from some ``nodes``, with only the edges that they reach.

    Attributes:
        ends: The ascending nodes at which it arrives.
        degree: ``[nodes, 1]``, the number of first hops.
    """

    def __init__(self, relations: Relations, path: Metapath, nodes: Nodes) -> None:
        self.matrices: list[Csr] = []
        for hop in path:
            matrix = relations.rows(hop, nodes).with_unit_mean(torch.float32)
            is_end = mask_of(matrix.col, matrix.num_cols)
            is_end |= is_end.float().mean() > _MOST_NODES
            ends = is_end.nonzero()[:, 0]
            if len(ends) < len(is_end):
                numbers = (is_end.cumsum(0) - 1).to(matrix.col)
                matrix = replace(matrix, col=numbers[matrix.col], num_cols=len(ends))
            self.matrices.append(matrix)
            nodes = Nodes(ends, ends)
        self.ends = nodes.numbers
        self.degree = self.matrices[0].ptr.diff().float()[:, None]

    def mean(self, values: Tensor, holders: Tensor) -> Tensor:
        """What a random walk finds at its end. The ``values`` are those of the ascending
        ``holders``, and count as 0 at other nodes."""
        flat = values.flatten(1)
        out = allocate_like(self.degree, len(self.degree), flat.size(1))
        places = torch.searchsorted(holders, self.ends).clamp_(max=len(holders) - 1)
        met = (holders[places] == self.ends).nonzero()[:, 0]
        if len(met) == 0:
            return out.zero_().unflatten(1, values.shape[1:])
        *first, last = self.matrices
        last_met = last if len(met) == len(self.ends) else last.take_columns(met)
        tallest = max(len(met), *(matrix.num_rows for matrix in self.matrices))
        width = block_width(tallest, out.dtype)
        for block, place in zip(flat.split(width, 1), out.split(width, 1), strict=True):
            at_ends = packed(block[places[met]], last)
            found = last_met.multiply(at_ends, inverse_degree(last))
            for matrix in reversed(first):
                found = matrix.multiply(found, inverse_degree(matrix))
            place.copy_(found[:, : block.size(1)])
        return out.unflatten(1, values.shape[1:])
