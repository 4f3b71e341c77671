"""The forms of a graph that the baselines choose between, as PyG's layers take them."""

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.linalg import assembly
from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.devices import has_csr
from pyg_relprop.linalg.product import csr_tensor
from pyg_relprop.utils.keeping import kept

UNDIRECTED, DIRECTED, REVERSED = "undirected", "directed", "reversed"
IN_AND_OUT = "in-and-out"
# A layer passes messages one way. A model of adjacency rows can keep both ways apart.
ONE_WAY, BOTH_WAYS = (DIRECTED, REVERSED), (IN_AND_OUT,)
# The powers of D^-1/2 to the left and to the right of A.
_POWERS = {"none": (0, 0), "symmetric": (1, 1), "column": (0, 2), "row": (2, 0)}


@kept
def senders(graph: Graph, edges: str) -> Csr:
    """Row ``i`` lists the nodes that send to ``i``. The weights have a mean of 1.

    ``IN_AND_OUT`` has two columns a node: one for its in-links and one for its out-links.
    """
    if edges == IN_AND_OUT:
        return _side_by_side(senders(graph, DIRECTED), senders(graph, REVERSED))
    if edges == UNDIRECTED:
        matrix = graph.undirected
    else:
        matrix = graph.incoming if edges == DIRECTED else graph.outgoing
    return matrix.with_unit_mean(torch.float32)


def _side_by_side(left: Csr, right: Csr) -> Csr:
    rows = torch.cat([left.rows(), right.rows()]).long()
    columns = torch.cat([left.col.long(), right.col.long() + left.num_cols])
    weights = [part.value for part in (left, right) if part.value is not None]
    width = left.num_cols + right.num_cols
    weight = torch.cat(weights) if weights else None
    square = assembly.directed(rows, columns, weight, width)
    return Csr(square.ptr[: left.num_rows + 1], square.col, square.value, width)


@kept
def adjacency(graph: Graph, edges: str, normalization: str) -> tuple[Tensor, Tensor]:
    """A CSR matrix, or else an edge index, and its values."""
    matrix = senders(graph, edges)
    col = matrix.col.long()
    value = torch.ones_like(col).float() if matrix.value is None else matrix.value
    received = matrix.degree(torch.float32)[:, 0]
    sent = value.new_zeros(matrix.num_cols).index_add_(0, col, value)
    left, right = _POWERS[normalization]
    value = (inverse_sqrt(received) ** left)[matrix.rows()] * value
    value *= (inverse_sqrt(sent) ** right)[col]
    if not has_csr(graph.device):  # Messages go from a matrix's columns to its rows.
        return matrix.edge_index().flip(0), value
    return csr_tensor(matrix.ptr.long(), col, value, matrix.num_cols), value
