from pyg_relprop.core.labels import Labels
from pyg_relprop.nn.base import ALPHAS, Grid
from pyg_relprop.nn.prior import prior_grid
from pyg_relprop.nn.walk import WalkPropagation
from pyg_relprop.operators.walk import Walk
from pyg_relprop.utils.checks import check_count

ROUGH_TOL = 0.2
ROUGH_NODES = 20_000  # Below this, a whole grid takes a moment anyway.


class TwoStepPropagate(WalkPropagation):
    r"""Two-step label propagation, from `"Graph-based Semi-supervised Learning for
    Relational Networks" <https://arxiv.org/abs/1612.05001>`_.

    Labels pass to the neighbours of neighbours, so linked nodes need not share a
    class. Returns the fixed point of

    .. math::
        \mathbf{F} \leftarrow \mathbf{Z}^{-1} \left( (1 - \alpha) \mathbf{B} +
        \alpha (\mathbf{L} \mathbf{L})^\beta \mathbf{F} \right),

    where :math:`\mathbf{L} = \mathbf{D}^{-1/2} \mathbf{A} \mathbf{D}^{-1/2}` ignores
    direction, :math:`\mathbf{B}` holds the labels and the prior elsewhere, and
    :math:`\mathbf{Z}` makes rows sum to 1.

    Args:
        alpha: The weight of other nodes against a node's own label, in [0, 1).
        beta: The number of double steps taken at once.
        num_classes: By default, one more than the largest class inside the mask.
        multilabel: Treat each column of ``y`` as a binary task of its own.
        prior: What unlabelled nodes start from: ``"uniform"`` as in the paper, or the
            training ``"frequency"``. By default uniform, but with ``multilabel`` the
            frequency.
        row_normalize: If false, leave :math:`\mathbf{Z}` out.
        tol: The relative residual to stop at; it bounds each solved score's error.
        max_iter: The iteration limit. Reaching it gives a ``ConvergenceWarning``.
        progress: By default, long work shows a bar on a terminal. ``True`` always shows
            it, and ``False`` never.

    Example:
        >>> import torch
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> TwoStepPropagate()(torch.tensor([0, -1, -1, 1]), path).argmax(1)
        tensor([0, 1, 0, 1])
    """

    _shown = ("alpha", "beta", "prior")

    def __init__(
        self,
        alpha: float = 0.1,
        beta: int = 1,
        *,
        num_classes: int | None = None,
        multilabel: bool = False,
        prior: str | None = None,
        row_normalize: bool = True,
        tol: float = 1e-5,
        max_iter: int = 1000,
        progress: bool | None = None,
    ) -> None:
        super().__init__(
            alpha,
            num_classes=num_classes,
            multilabel=multilabel,
            prior=prior,
            row_normalize=row_normalize,
            tol=tol,
            max_iter=max_iter,
            progress=progress,
        )
        self.beta = check_count("beta", beta)

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        return {"alpha": ALPHAS, "beta": (1, 2, 3), **prior_grid(ranks_nodes)}

    @classmethod
    def rough_tol(cls, graph: Walk) -> float | None:
        return ROUGH_TOL if graph.num_nodes >= ROUGH_NODES else None

    @property
    def _steps(self) -> int:
        return 2 * self.beta
