from functools import partial

import torch
from torch import Tensor

from pyg_relprop.inputs.graphs.links import Links, require_walk
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.nn.conv import Conv
from pyg_relprop.nn.layer import detached, needs_gradient
from pyg_relprop.operators.learnable import LearnableWalk
from pyg_relprop.operators.walk import Walk
from pyg_relprop.utils.checks import check_count, check_fraction


class TwoStepConv(Conv):
    r"""The linear part of two-step label propagation, from `"Graph-based Semi-supervised
    Learning for Relational Networks" <https://arxiv.org/abs/1612.05001>`_.

    It does for heterophily what :class:`~torch_geometric.nn.conv.APPNP` does for homophily:

    .. math::
        \mathbf{X}' = (1 - \alpha) \left( \mathbf{I} - \alpha (\mathbf{L} \mathbf{L})^\beta
        \right)^{-1} \mathbf{X},

    where :math:`\mathbf{L} = \mathbf{D}^{-1/2} \mathbf{A} \mathbf{D}^{-1/2}` ignores direction
    and adds no self-loops. Conjugate gradients solve the system. The gradients of ``x``,
    ``edge_weight`` and ``alpha`` come from a second solve, so no iterate is stored.

    Args:
        alpha: The weight of other nodes against a node's own value, in [0, 1). It is one minus
            APPNP's teleport probability. Pass a :class:`torch.nn.Parameter` to learn it.
        beta: The number of double steps taken at once.
        cached: Keep the graph of the first call. Use it only where the graph never changes.
        tol: The residual to stop at, relative to the largest entry of ``x``.
        max_iter: The iteration limit. Reaching it gives a ``ConvergenceWarning``.

    Example:
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> TwoStepConv(alpha=0.5)(torch.tensor([1.0, 0, 0, 0]), path).round(decimals=2)
        tensor([0.7100, 0.0000, 0.2000, 0.0000])
    """

    _shown = ("alpha", "beta")

    def __init__(
        self,
        alpha: float | Tensor = 0.9,
        beta: int = 1,
        *,
        cached: bool = False,
        tol: float = 1e-5,
        max_iter: int = 1000,
    ) -> None:
        super().__init__(alpha, cached)
        self.beta = check_count("beta", beta)
        self.tol = check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)

    def _prepare(self, links: Links, dtype: torch.dtype) -> Walk:
        return require_walk(links)

    def _solve(self, operator: Walk, x: Tensor, alpha: float | Tensor) -> Tensor:
        steps, ones = 2 * self.beta, x.new_ones(1, 1)
        product = partial(operator.power, steps=steps, product=self._product)
        solver = ConjugateGradients(product, self.tol, self.max_iter)
        system = partial(System, ones, float(detached(alpha)))
        if not needs_gradient(alpha) and not isinstance(operator, LearnableWalk):
            return solver.solve(system((1 - alpha) * x))
        with torch.no_grad():
            out = solver.solve(system((1 - alpha) * x))
        # At the fixed point, a change of the update moves the result by its solve.
        update = (1 - alpha) * x + alpha * operator.differentiable_power(out, steps)
        return out + solver.solve(system(update - update.detach()))
