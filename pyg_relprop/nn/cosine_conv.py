import torch
from torch import Tensor

from pyg_relprop.inputs.graphs.links import Links, StoredBases, cosine_bases
from pyg_relprop.linalg.singular import Accuracy
from pyg_relprop.nn.conv import Conv
from pyg_relprop.operators.low_rank import MODES
from pyg_relprop.utils.checks import check_choice, check_count
from pyg_relprop.utils.errors import DivergenceError


class CosineConv(Conv):
    r"""The linear part of cosine label propagation, from `"Graph-based Semi-supervised
    Learning for Relational Networks" <https://arxiv.org/abs/1612.05001>`_.

    Values pass between nodes with similar neighbours. It returns, in closed form,

    .. math::
        \mathbf{X}' = (1 - \alpha) \left( \mathbf{I} - \alpha \mathbf{\Phi} \mathbf{\Phi}^\top
        \right)^{-1} \mathbf{X},

    where :math:`\mathbf{\Phi}` holds the top ``k`` left singular vectors of
    :math:`\mathbf{D}^{-1/2} \mathbf{A}` for each chosen :math:`\mathbf{A}`. That is the limit of
    the iteration if :math:`\alpha \|\mathbf{\Phi}\|_2^2 < 1`, and otherwise a ``ValueError``.
    It holds for any ``alpha`` with one matrix, as on an undirected graph, and for ``alpha`` below
    1/2 with two matrices or 1/3 with three.

    Args:
        alpha: The weight of other nodes against a node's own value, in [0, 1). Pass a
            :class:`torch.nn.Parameter` to learn it.
        k: Vectors for each matrix. By default an operator's own, else 15.
        mode: As for :class:`CosineOperator`. By default an operator's own, else ``"auto"``.
        cached: Keep the basis of the first call. Without this or ``data.cosine``, each call
            computes it again.

    Example:
        >>> star = torch.tensor([[0, 1], [2, 2]])
        >>> CosineConv(0.5, k=1, mode="out")(torch.tensor([1.0, 0, 0]), star)
        tensor([0.7500, 0.2500, 0.0000])
    """

    _shown = ("alpha", "k", "mode")

    def __init__(
        self,
        alpha: float | Tensor = 0.3,
        k: int | None = None,
        mode: str | None = None,
        *,
        cached: bool = False,
    ) -> None:
        super().__init__(alpha, cached)
        self.k = None if k is None else check_count("k", k)
        self.mode = None if mode is None else check_choice("mode", mode, MODES)

    def _prepare(self, links: Links, dtype: torch.dtype) -> StoredBases:
        return cosine_bases(links, self.k, self.mode, dtype, Accuracy(), self._product)

    def _solve(self, operator: StoredBases, x: Tensor, alpha: float | Tensor) -> Tensor:
        sizes, out = [part.num_nodes for part in operator.parts], []
        for part, rows in zip(operator.parts, x.split(sizes), strict=True):
            inverse = part.to(x.dtype).factorize(alpha, row_normalize=False)
            if inverse is None:
                raise DivergenceError(
                    f"CosineConv diverges on this graph with mode={part.mode!r} at this alpha. Use "
                    "an alpha below 1/3, or mode='undirected'."
                )
            out.append(rows + inverse.basis @ (inverse.core @ (inverse.basis.T @ rows)))
        return (1 - alpha) * torch.cat(out)
