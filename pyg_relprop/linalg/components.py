"""Connected components, without a search through every edge.

A few edges of each node join most of the largest component. Only the nodes outside
it then need all their edges (Sutton, Ben-Nun and Barak, IPDPS 2018).
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, index_dtype


def components(matrix: Csr) -> Tensor:
    """The number of each node's component, for a symmetric matrix."""
    return _search([(matrix, 0, 0)])


def bipartite_components(matrix: Csr, transpose: Csr) -> tuple[Tensor, Tensor]:
    """The components of the rows and of the columns, which entries join."""
    size = matrix.num_rows
    found = _search([(matrix, 0, size), (transpose, size, 0)])
    return found[:size], found[size:]


def _search(blocks: Sequence[tuple[Csr, int, int]]) -> Tensor:
    """The blocks of a symmetric matrix, each with its first row and column."""
    size = sum(matrix.num_rows for matrix, _, _ in blocks)
    root = torch.arange(size, dtype=index_dtype(size))
    pointers = [matrix.ptr.cpu() for matrix, _, _ in blocks]
    for stage in ("first edge", "last edge", "all edges") if size else ():
        largest = root[:: max(1, size // 1000)].mode().values
        for (matrix, first_row, first_col), ptr in zip(blocks, pointers, strict=True):
            roots, counts = root[first_row : first_row + matrix.num_rows], ptr.diff()
            rows = ((roots != largest) & (counts > 0)).nonzero()[:, 0]
            if stage == "all edges":
                counts = counts[rows].long()
                offsets = ptr[rows] - (counts.cumsum(0) - counts)
                entries = offsets.repeat_interleave(counts)
                entries += torch.arange(len(entries))
                rows = rows.repeat_interleave(counts)
            else:
                entries = ptr[rows] if stage == "first edge" else ptr[rows + 1] - 1
            columns = matrix.col[entries.to(matrix.col.device)].cpu()
            root = _join(root, rows + first_row, columns.long() + first_col)
            largest = root[largest]
    return root.long().to(blocks[0][0].ptr.device)


def _join(root: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """Hangs the higher root of each pair under the lower, until all pairs share one."""
    while True:
        a, b = root.index_select(0, a), root.index_select(0, b)
        apart = (a != b).nonzero()[:, 0]
        if len(apart) == 0:
            return root
        a, b = a.index_select(0, apart), b.index_select(0, apart)
        root.scatter_reduce_(0, torch.maximum(a, b).long(), torch.minimum(a, b), "amin")
        while not torch.equal(above := root.index_select(0, root), root):
            root = above
