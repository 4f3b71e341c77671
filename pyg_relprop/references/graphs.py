"""The undirected graph, as PyG's layers take it."""

import torch
from torch import Tensor

from pyg_relprop.inputs.graph import Graph
from pyg_relprop.keeping import kept
from pyg_relprop.linalg.devices import has_csr
from pyg_relprop.linalg.product import csr_tensor


@kept
def adjacency(graph: Graph, normalize: bool) -> tuple[Tensor, Tensor]:
    """A CSR matrix, or else an edge index, and its values; optionally ``D^-1/2 A D^-1/2``."""
    matrix = graph.undirected
    col = matrix.col.long()
    value = (torch.ones_like(col) if matrix.value is None else matrix.value).float()
    if normalize:
        scale = graph.walk.scales(torch.float32)[0][:, 0]
        value = scale[matrix.rows()] * value * scale[col]
    if not has_csr(graph.device):
        return matrix.edge_index(), value
    return csr_tensor(matrix.ptr.long(), col, value, matrix.num_cols), value
