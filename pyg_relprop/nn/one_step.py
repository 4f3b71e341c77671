from pyg_relprop.core.labels import Labels
from pyg_relprop.nn.base import ALPHAS, Grid
from pyg_relprop.nn.prior import prior_grid
from pyg_relprop.nn.walk import WalkPropagation


class OneStepPropagate(WalkPropagation):
    r"""Label propagation between neighbours, which assumes that they share a class.

    Returns the fixed point of

    .. math::
        \mathbf{F} \leftarrow \mathbf{Z}^{-1} \left( (1 - \alpha) \mathbf{B} +
        \alpha \mathbf{L} \mathbf{F} \right),

    the "1-step LP" baseline of `Peel (2017) <https://arxiv.org/abs/1612.05001>`_.
    The symbols and keyword options are those of :class:`TwoStepPropagate`.

    Args:
        alpha: The weight of the neighbours against a node's own label, in [0, 1).

    Example:
        >>> import torch
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> OneStepPropagate()(torch.tensor([0, -1, -1, 1]), path).argmax(1)
        tensor([0, 0, 1, 1])
    """

    _shown = ("alpha", "prior")

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        return {"alpha": ALPHAS, **prior_grid(ranks_nodes)}

    @property
    def _steps(self) -> int:
        return 1
