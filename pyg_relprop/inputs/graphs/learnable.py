"""Edges whose weights, or whose mask from an explainer, need gradients."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.inputs.graphs.bases import cosine_operator
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.entries import Entries
from pyg_relprop.linalg.singular import Accuracy
from pyg_relprop.operators.learnable import LearnableWalk
from pyg_relprop.operators.low_rank import MATRICES, LowRankOperator, resolve_mode


@dataclass(frozen=True)
class LearnableEdges:
    """``graph`` is the checked one, without the mask. ``index`` lists the edges as given."""

    graph: Graph
    index: Tensor
    weight: Tensor | None
    mask: Tensor | None
    dtype: torch.dtype

    def _entries(self, symmetric: bool) -> tuple[Entries, Tensor | float]:
        parts = self.index, self.weight, self.mask, self.graph.num_nodes
        return Entries.of(*parts, dtype=self.dtype, symmetric=symmetric)

    def walk(self) -> LearnableWalk:
        return LearnableWalk(*self._entries(symmetric=True))

    def cosine(self, k: int, mode: str, accuracy: Accuracy) -> LowRankOperator:
        """The mask scales the weights, since the basis has no messages."""
        mode, bases = resolve_mode(mode, self.graph.is_directed), []
        for name in MATRICES[mode]:
            entries, mask = self._entries(symmetric=name == "undirected")
            matrix = entries.times(mask)
            matrix = matrix.transposed if name == "in" else matrix
            bases.append(_basis(matrix, k, accuracy))
        ranks = [basis.size(1) for basis in bases]
        return LowRankOperator(torch.cat(bases, 1), ranks, k, mode, is_directed=True)


def _basis(matrix: Entries, k: int, accuracy: Accuracy) -> Tensor:
    """The top left singular vectors of ``D^-1/2 matrix``, with the gradients of their span.

    A change dG of the Gram matrix G turns the vector v of the value s by the solution of
    ``(s - G) dv = dG v`` outside that span.
    """
    value = matrix.value.detach()[:, 0]
    edges = Edges(*(part[value > 0] for part in (matrix.row, matrix.col, value)))
    graph = Graph(edges, matrix.size)
    basis = cosine_operator(graph, k, "out", value.dtype, accuracy).basis
    rows = matrix.times(matrix.inverse_sqrt_degree()[matrix.row])

    def outside(x: Tensor) -> Tensor:
        return x - basis @ (basis.T @ x)

    def product(blocks: list[Tensor]) -> list[Tensor]:
        return [outside(rows @ (rows.transposed @ outside(block))) for block in blocks]

    image, eps = rows @ (rows.transposed @ basis), torch.finfo(value.dtype).eps
    # The margin keeps the system definite where the k-th value ties with the next.
    values = (basis * image.detach()).sum(0, keepdim=True) * (1 + 1000 * eps)
    solver = ConjugateGradients(product, eps**0.5, accuracy.max_iter, is_rough=True)
    return basis + solver.solve(System(values, 1.0, outside(image - image.detach())))
