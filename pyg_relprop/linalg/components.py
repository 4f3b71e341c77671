"""Connected components, without a search through every edge.

A few edges of each node join most of the largest component. Only the nodes outside
it then need all their edges (Sutton, Ben-Nun and Barak, IPDPS 2018).
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr

_SAMPLED_EDGES = 2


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
    found = np.arange(sum(matrix.num_rows for matrix, _, _ in blocks))
    for is_sample in (True, False) if len(found) else ():
        largest, pairs = np.bincount(found).argmax(), []
        for matrix, first_row, first_col in blocks:
            ptr, col = matrix.ptr.cpu().numpy(), matrix.col.cpu().numpy()
            own, counts = found[first_row : first_row + matrix.num_rows], np.diff(ptr)
            if is_sample:
                counts = counts.clip(max=_SAMPLED_EDGES)
            else:
                counts[own == largest] = 0
            entries = np.repeat(ptr[:-1] - (counts.cumsum() - counts), counts)
            entries += np.arange(len(entries))
            pairs.append([np.repeat(own, counts), found[first_col:][col[entries]]])
        found = _join(np.hstack(pairs), found.max() + 1)[found]
    return torch.from_numpy(found).long().to(blocks[0][0].ptr.device)


def _join(pairs: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(size, size))
    return connected_components(links, directed=False)[1]
