"""Metapaths, and how values are carried back along one, by one sparse product a hop."""

from typing import TypeAlias

import torch
from torch import Tensor

from pyg_relprop.auto.structure import inverse_degree
from pyg_relprop.linalg.assembly import from_keys, merge_keys, pack_keys
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.linalg.product import block_width, pack
from pyg_relprop.preprocessing.relations import Hop, Relations, mask_of

Metapath: TypeAlias = tuple[Hop, ...]

RANGES = 4  # A column of edge features cuts its relation into so many.
# The work for each edge, of finding those of some nodes and of building their matrix.
_SCAN_WORK, _BUILD_WORK = 15, 100


def there_and_back(path: Metapath) -> Metapath:
    return *path, *(hop.back for hop in reversed(path))


def name_of(path: Metapath) -> str:
    words = [path[0].source, *(word for hop in path for word in (hop.name, hop.target))]
    return ", ".join(filter(None, words))


def route_work(relations: Relations, path: Metapath, width: int) -> float:
    """From a few thousand nodes. Their later hops may reach every edge."""
    later = sum(
        relations.count_edges(hop) / (RANGES if hop.within else 1) for hop in path[1:]
    )
    return _SCAN_WORK * sum(map(relations.count_edges, path)) + later * (
        _BUILD_WORK + width
    )


class Route:
    """A metapath from some ascending ``nodes``, with only the edges that they reach.

    Attributes:
        ends: The ascending nodes at which it arrives.
        degree: ``[nodes, 1]``, the number of first hops.
    """

    def __init__(self, relations: Relations, path: Metapath, nodes: Tensor) -> None:
        self.matrices: list[Csr] = []
        num_nodes = relations.graph.num_nodes
        for hop in path:
            source, target, weight = relations.edges_from(hop, nodes)
            is_end = mask_of(target, num_nodes)
            rows = (mask_of(nodes, num_nodes).cumsum(0) - 1)[source]
            keys = merge_keys(pack_keys(rows, (is_end.cumsum(0) - 1)[target]), weight)
            count, nodes = len(nodes), is_end.nonzero()[:, 0]
            matrix = from_keys(*keys, count, len(nodes))
            self.matrices.append(matrix.with_unit_mean(torch.float32))
        self.ends = nodes
        self.degree = self.matrices[0].ptr.diff().float()[:, None]

    def mean(self, values: Tensor, holders: Tensor) -> Tensor:
        """What a random walk finds at its end. The ``values`` are those of the ascending
        ``holders``, and count as 0 at other nodes."""
        flat = values.flatten(1)
        out = allocate(
            len(self.degree), flat.size(1), dtype=flat.dtype, device=flat.device
        )
        places = torch.searchsorted(holders, self.ends).clamp_(max=len(holders) - 1)
        met = (holders[places] == self.ends).nonzero()[:, 0]
        if len(met) == 0:
            return out.zero_().unflatten(1, values.shape[1:])
        *first, last = self.matrices
        last_met = last if len(met) == len(self.ends) else last.take_columns(met)
        width = block_width(max(m.num_rows for m in self.matrices), flat.dtype)
        for block, place in zip(flat.split(width, 1), out.split(width, 1), strict=True):
            found = last_met.multiply(pack([block[places[met]]]), inverse_degree(last))
            for matrix in reversed(first):
                found = matrix.multiply(found, inverse_degree(matrix))
            place.copy_(found[:, : block.size(1)])
        return out.unflatten(1, values.shape[1:])
