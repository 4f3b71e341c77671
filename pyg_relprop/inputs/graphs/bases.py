"""The cosine bases that a checked graph keeps."""

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.memory import check_fits, fits
from pyg_relprop.linalg.components import bipartite_components
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.eigen import workspace_bytes
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.linalg.product import Spmm, spmm
from pyg_relprop.linalg.singular import Accuracy, left_singular_vectors
from pyg_relprop.operators.low_rank import MATRICES, LowRankOperator, resolve_mode
from pyg_relprop.utils.keeping import kept

# Up to this many entries float64 costs little, and separates close eigenvalues.
FLOAT64_ENTRIES = 500_000


@kept
@recycling()
def cosine_operator(
    graph: Graph,
    k: int,
    mode: str,
    dtype: torch.dtype,
    accuracy: Accuracy,
    *,
    product: Spmm = spmm,
) -> LowRankOperator:
    what = f"Finding {k} vectors for {graph.num_nodes:,} nodes"
    check_fits(what, workspace_bytes(graph.num_nodes, k), graph.device, "Lower k.")
    mode = resolve_mode(mode, graph.is_directed)
    is_small = graph.undirected.num_entries <= FLOAT64_ENTRIES
    precision = torch.float64 if is_small and graph.device.type == "cpu" else dtype
    names = MATRICES[mode] if graph.is_directed else ("undirected",)
    sides = [_side(graph, name) for name in names]
    bases = [
        left_singular_vectors(*side, k, precision, accuracy, product).to(dtype)
        for side in sides
    ]
    ranks = [basis.size(1) for basis in bases]
    return LowRankOperator(torch.cat(bases, dim=1), ranks, k, mode, graph.is_directed)


def basis_fits(graph: Graph, k: int) -> bool:
    return fits(workspace_bytes(graph.num_nodes, k), graph.device)


def _side(graph: Graph, name: str) -> tuple[Csr, Csr, Tensor]:
    """A matrix, its transpose, and the groups of rows that shared columns connect."""
    if name == "undirected":
        return graph.undirected, graph.undirected, _groups(graph, False)[0]
    if name == "out":
        return graph.outgoing, graph.incoming, _groups(graph, True)[0]
    return graph.incoming, graph.outgoing, _groups(graph, True)[1]


@kept
def _groups(graph: Graph, is_directed: bool) -> tuple[Tensor, Tensor]:
    if is_directed:
        return bipartite_components(graph.outgoing, graph.incoming)
    return bipartite_components(graph.undirected, graph.undirected)
