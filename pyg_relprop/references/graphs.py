"""The undirected graph, as PyG's layers take it."""

import torch
from torch import Tensor

from pyg_relprop.inputs.graph import Graph
from pyg_relprop.linalg.devices import has_csr
from pyg_relprop.linalg.product import csr_tensor
from pyg_relprop.utils.keeping import kept

# The powers of D^-1/2 to the left and to the right of A.
_POWERS = {"none": (0, 0), "symmetric": (1, 1), "column": (0, 2), "row": (2, 0)}


@kept
def adjacency(graph: Graph, normalization: str) -> tuple[Tensor, Tensor]:
    """A CSR matrix, or else an edge index, and its values."""
    matrix = graph.undirected
    col = matrix.col.long()
    value = (torch.ones_like(col) if matrix.value is None else matrix.value).float()
    scale = graph.walk.scales(torch.float32)[0][:, 0]
    left, right = _POWERS[normalization]
    value = (scale**left)[matrix.rows()] * value * (scale**right)[col]
    if not has_csr(graph.device):  # Messages go from a matrix's columns to its rows.
        return matrix.edge_index().flip(0), value
    return csr_tensor(matrix.ptr.long(), col, value, matrix.num_cols), value
