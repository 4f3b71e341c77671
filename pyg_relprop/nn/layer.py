"""What the label layers and the linear layers share as ``MessagePassing`` modules."""

from typing import Any, ClassVar

import torch
from torch import Tensor
from torch_geometric.nn import MessagePassing
from torch_geometric.typing import OptTensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.inputs.graphs.edges import read_edge_list
from pyg_relprop.inputs.graphs.learnable import LearnableEdges
from pyg_relprop.inputs.graphs.links import Links, is_operator
from pyg_relprop.linalg.product import spmm


class Layer(MessagePassing):
    """Each product of a solver is one ``propagate``."""

    _shown: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        super().__init__(aggr="sum")

    @property
    def _explainers_mask(self) -> Tensor | None:
        mask = self._edge_mask if self.explain is True else None
        return mask.sigmoid() if mask is not None and self._apply_sigmoid else mask

    def _product(self, adj_t: Tensor, x: Tensor, norm: Tensor | None) -> Tensor:
        # The matrix holds the mask, which PyG would apply again.
        if self.explain is True:
            return spmm(adj_t, x, norm)
        return self.propagate(adj_t, x=x, norm=norm)

    # PyG parses the next two signatures, and cannot read `Tensor | None`.
    def message(self, x_j: Tensor, norm_i: OptTensor) -> Tensor:
        return x_j if norm_i is None else norm_i * x_j

    def message_and_aggregate(
        self, adj_t: Tensor, x: Tensor, norm: OptTensor
    ) -> Tensor:
        return spmm(adj_t, x, norm)

    def __repr__(self) -> str:
        settings = ((name, getattr(self, name)) for name in self._shown)
        shown = ", ".join(
            f"{name}={round(value.item(), 4) if torch.is_tensor(value) else value!r}"
            for name, value in settings
            if value is not None
        )
        return f"{type(self).__name__}({shown})"


def needs_gradient(value: Any) -> bool:
    return torch.is_grad_enabled() and getattr(value, "requires_grad", False) is True


def detached(value: Any) -> Any:
    return value.detach() if torch.is_tensor(value) else value


def with_gradients(
    links: Links, given: Any, weight: Any, mask: Tensor | None, dtype: torch.dtype
) -> Links:
    """The checked ``links``, or their edges as ``given`` if the weights or a mask need that."""
    if mask is None and not needs_gradient(weight) and not needs_gradient(given):
        return links
    if is_operator(given) or not isinstance(links, Graph):
        raise ValueError(
            "An explainer's mask follows the edges, which an operator does not list. Pass "
            "edge_index in its place."
        )
    if needs_gradient(given):  # A sparse adj_t.
        matrix = given.to_sparse_coo().coalesce()
        index, weight = matrix.indices().flip(0), matrix.values()
    else:
        edges = read_edge_list(given).weighted(weight)
        index, weight = edges.index, edges.weight
    weight, mask = (
        values if values is None else torch.as_tensor(values, device=links.device)
        for values in (weight, mask)
    )
    return LearnableEdges(links, index.to(links.device), weight, mask, dtype)
