"""The normalised adjacency matrix ``L = D^-1/2 A D^-1/2`` and its powers."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.product import Spmm, pack, spmm, unpack
from pyg_relprop.operators.base import State, StoredOperator
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.torch_state import plain_torch


class Walk(ABC):
    """Powers of L on the rows that this process holds.

    D scales the nodes and not the edges, so an unweighted graph needs no values.
    """

    @property
    @abstractmethod
    def dtype(self) -> torch.dtype | None:
        """The float type of the weights, if there are any."""

    @property
    @abstractmethod
    def num_nodes(self) -> int:
        """Of the whole graph."""

    @property
    @abstractmethod
    def block_rows(self) -> int:
        """The row count that sizes blocks of columns; the same on every process."""

    @abstractmethod
    def degree(self, dtype: torch.dtype) -> Tensor: ...

    @abstractmethod
    def aggregate(self, x: Tensor, scale: Tensor, product: Spmm) -> Tensor:
        """``scale * (A @ x)``."""

    def reduce(self, value: Tensor, operation: str) -> Tensor:
        """Combines a scalar over all holders of rows, by "sum" or "max"."""
        return value

    def total(self, value: Tensor) -> Tensor:
        """The elementwise sum over all holders of rows, with gradients."""
        return value

    @kept
    def scales(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """``D^-1/2`` and ``D^-1``, as columns."""
        scale = inverse_sqrt(self.degree(dtype))
        return scale, scale.square()

    def power(
        self, blocks: list[Tensor], steps: int, product: Spmm = spmm
    ) -> list[Tensor]:
        """``L^steps @ block`` for each block, in shared passes over the edges."""
        outer, inner = self.scales(blocks[0].dtype)
        x = pack(blocks, outer)
        for remaining in reversed(range(steps)):
            x = self.aggregate(x, inner if remaining else outer, product)
        return unpack(x, blocks)

    def differentiable_power(self, x: Tensor, steps: int) -> Tensor:
        return _Power.apply(x, self, steps)

    @kept
    def row_sums(self, steps: int, dtype: torch.dtype) -> Tensor:
        """``L^steps @ 1``, as a column."""
        if 2 < steps <= 16:  # A grid asks for the lower powers too.
            return self.power([self.row_sums(steps - 2, dtype)], 2)[0]
        return self.power([torch.ones_like(self.scales(dtype)[0])], steps)[0]


class _Power(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, walk: Walk, steps: int) -> Tensor:
        ctx.matrix = walk, steps
        return walk.power([x], steps)[0].clone()

    @staticmethod
    @plain_torch()
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return _Power.apply(gradient, *ctx.matrix), None, None  # L is symmetric.


class WalkOperator(Walk, StoredOperator):
    """The walk on a whole undirected graph; what ``data.two_hop`` holds.

    ``operator @ x`` takes one double step, ``L @ L @ x``.
    """

    def __init__(self, adjacency: Csr) -> None:
        self.adjacency = adjacency

    @property
    def num_nodes(self) -> int:
        return self.adjacency.num_rows

    @property
    def block_rows(self) -> int:
        return self.num_nodes

    @property
    def dtype(self) -> torch.dtype | None:
        return None if self.adjacency.value is None else self.adjacency.value.dtype

    @property
    def device(self) -> torch.device:
        return self.adjacency.ptr.device

    def degree(self, dtype: torch.dtype) -> Tensor:
        return self.adjacency.degree(dtype)

    def aggregate(self, x: Tensor, scale: Tensor, product: Spmm) -> Tensor:
        return self.adjacency.multiply(x, scale, product)

    def _times(self, x: Tensor) -> Tensor:
        return self.differentiable_power(x, 2)

    def _state(self) -> State:
        matrix = self.adjacency
        return {"ptr": matrix.ptr, "col": matrix.col, "value": matrix.value}

    def _restore(self, state: State) -> None:
        ptr = state["ptr"]
        self.adjacency = Csr(ptr, state["col"], state["value"], len(ptr) - 1)

    def __repr__(self) -> str:
        entries = self.adjacency.num_entries
        return f"WalkOperator(num_nodes={self.num_nodes}, num_entries={entries})"
