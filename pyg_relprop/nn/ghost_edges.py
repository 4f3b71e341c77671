from functools import partial

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.product import block_width
from pyg_relprop.nn.base import ALPHAS, GraphPropagation, Grid
from pyg_relprop.utils.checks import check_count, check_fraction


class GhostEdges(GraphPropagation):
    r"""The ghost-edge vote of Gallagher et al., "Using Ghost Edges for Classification
    in Sparsely Labeled Networks" (KDD 2008).

    A walk from each labelled node takes two steps at a time, and restarts with
    probability :math:`1 - \alpha`. The share of its time at a node is the weight of
    its vote there. The votes are linear in the labels, so each class takes one solve:

    .. math::
        \mathbf{V} \propto \mathbf{D}^{1/2} (\mathbf{I} - \alpha \mathbf{L}
        \mathbf{L})^{-1} \mathbf{D}^{-1/2} \mathbf{Y}.

    Returns each class's share of the votes.

    Args:
        alpha: The probability that a walk goes on, in [0, 1).
        num_classes: By default, one more than the largest class inside the mask.
        tol: The relative residual to stop at. The shares of a node are rough if its
            votes are this much weaker than the strongest.
        max_iter: The iteration limit. Reaching it gives a ``ConvergenceWarning``.

    Example:
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> GhostEdges()(torch.tensor([0, -1, -1, 1]), path).argmax(1)
        tensor([0, 1, 0, 1])
    """

    _shown = ("alpha",)

    def __init__(
        self,
        alpha: float = 0.9,
        *,
        num_classes: int | None = None,
        tol: float = 1e-7,
        max_iter: int = 1000,
    ) -> None:
        super().__init__(num_classes)
        self.alpha = check_fraction("alpha", alpha)
        self.tol = check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        return {"alpha": ALPHAS}

    @torch.no_grad()
    def score(self, labels: Labels, graph: Graph) -> Tensor:
        scale = graph.walk.scales(labels.dtype)[0][labels.index]
        # The walk of an isolated node stays at home. The outer D^1/2 cancels in shares.
        sources = labels.rows() * torch.where(scale > 0, scale, 1)
        product = partial(graph.walk.power, steps=2, product=self._product)
        solver = ConjugateGradients(product, self.tol, self.max_iter)
        blocks = sources.split(block_width(labels.num_nodes, labels.dtype), 1)
        system = partial(System, sources.new_ones(1, 1), self.alpha)
        columns = [solver.solve(system(labels.scatter(block))) for block in blocks]
        votes = torch.cat(columns, dim=1).clamp_(min=0)
        totals = votes.sum(1, keepdim=True)
        return votes.div_(totals).masked_fill_(totals == 0, labels.uniform)
