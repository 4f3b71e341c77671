"""The call that the linear layers share."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.typing import Adj, OptTensor

from pyg_relprop.inputs.graphs.learnable import LearnableEdges
from pyg_relprop.inputs.graphs.links import Links, read_links
from pyg_relprop.linalg.devices import working_dtype
from pyg_relprop.nn.layer import Layer, detached, with_gradients
from pyg_relprop.operators.base import StoredOperator
from pyg_relprop.utils.checks import check_fraction
from pyg_relprop.utils.functional import eagerly
from pyg_relprop.utils.torch_state import untraced

LARGEST_ALPHA = 0.999


class Conv(Layer):
    """Returns ``(1 - alpha) (I - alpha M)^-1 x`` for a symmetric matrix M of the graph."""

    def __init__(self, alpha: float | Tensor, cached: bool) -> None:
        super().__init__()
        self._first_alpha = check_fraction("alpha", float(detached(alpha)))
        self.alpha, self.cached = alpha, cached
        self._cache: tuple[Any, Tensor | None] | None = None

    def reset_parameters(self) -> None:
        """Empties the cache, and sets a learnable ``alpha`` back."""
        super().reset_parameters()
        self._cache = None
        if isinstance(self.alpha, torch.nn.Parameter):
            torch.nn.init.constant_(self.alpha, self._first_alpha)

    @untraced
    def forward(
        self,
        x: Tensor,
        edge_index: Adj | StoredOperator | list[StoredOperator],
        edge_weight: OptTensor = None,
    ) -> Tensor:
        """Returns a tensor of the shape and the float type of ``x``.

        Args:
            x: Any real values, with one row a node.
            edge_index: An edge index, a sparse ``adj_t``, a transform's operator or a batch
                of operators.
            edge_weight: One non-negative weight for each column of ``edge_index``.
        """
        if not torch.is_tensor(x) or x.dim() == 0 or x.is_complex() or x.is_sparse:
            raise TypeError(
                f"{type(self).__name__} takes one dense, real tensor x. It joins the nodes of one "
                "type, so under to_hetero give it only relations within a type."
            )
        given = x, edge_index, edge_weight
        return eagerly(self._forward, *given, self.alpha, self._explainers_mask)

    def _forward(
        self,
        x: Tensor,
        given: Any,
        weight: OptTensor,
        alpha: float | Tensor,
        mask: OptTensor,
    ) -> Tensor:
        result_dtype = x.dtype if x.is_floating_point() else torch.get_default_dtype()
        dtype = working_dtype(result_dtype, x.device)
        rows = x.reshape(len(x), x.shape[1:].numel()).to(dtype)
        operator, nodes = self._operator(rows, given, weight, mask)
        if isinstance(alpha, Tensor):
            # An optimiser may step outside the range, and needs the gradient to come back.
            alpha = alpha.to(rows).reshape(())
            alpha = alpha + (alpha.clamp(0, LARGEST_ALPHA) - alpha).detach()
        if nodes is not None:  # The other node types start from 0.
            zeros = rows.new_zeros(operator.num_nodes, rows.size(1))
            rows = zeros.index_copy(0, nodes, rows)
        out = self._solve(operator, rows, alpha)
        return (out if nodes is None else out[nodes]).reshape(x.shape).to(result_dtype)

    def _operator(
        self, x: Tensor, given: Any, weight: OptTensor, mask: OptTensor
    ) -> tuple[Any, Tensor | None]:
        """Also gives the nodes that the rows of ``x`` stand for, if not all."""
        is_fixed = mask is None and not getattr(weight, "requires_grad", False)
        if self._cache is not None and is_fixed:
            operator, nodes = self._cache
            if len(x) != (operator.num_nodes if nodes is None else len(nodes)):
                raise ValueError(
                    "The cached graph has other nodes than x. Pass cached=False."
                )
            nodes = None if nodes is None else nodes.to(x.device)
            return operator.moved(x.device), nodes
        checked, nodes = read_links(given, detached(weight), len(x), x.device)
        links = with_gradients(checked, given, weight, mask, x.dtype)
        found = self._prepare(links, x.dtype), nodes
        if self.cached and is_fixed and not isinstance(links, LearnableEdges):
            self._cache = found
        return found

    def _prepare(self, links: Links, dtype: torch.dtype) -> Any:
        raise NotImplementedError

    def _solve(self, operator: Any, x: Tensor, alpha: float | Tensor) -> Tensor:
        raise NotImplementedError
