"""The normalised adjacency matrix ``L = D^-1/2 A D^-1/2`` and its powers."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.product import Spmm, pack, spmm, unpack
from pyg_relprop.operators.base import StoredOperator


class Walk(ABC):
    """Powers of L on the rows that this process holds.

    D scales the nodes and not the edges, so an unweighted graph needs no values.
    """

    def __init__(self) -> None:
        self._scales: dict[torch.dtype, tuple[Tensor, Tensor]] = {}
        self._row_sums: dict[tuple[int, torch.dtype], Tensor] = {}

    @property
    @abstractmethod
    def dtype(self) -> torch.dtype | None:
        """The float type of the weights, if there are any."""

    @property
    @abstractmethod
    def block_rows(self) -> int:
        """The row count that sizes blocks of columns; the same on every process."""

    @abstractmethod
    def degree(self, dtype: torch.dtype) -> Tensor: ...

    @abstractmethod
    def aggregate(self, x: Tensor, scale: Tensor, product: Spmm) -> Tensor:
        """``scale * (A @ x)``."""

    def reduce(self, value: Tensor, operation: str) -> float:
        """Combines a scalar over all holders of rows, by "sum" or "max"."""
        return float(value)

    def scales(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """``D^-1/2`` and ``D^-1``, as columns."""
        if dtype not in self._scales:
            scale = inverse_sqrt(self.degree(dtype))
            self._scales[dtype] = scale, scale.square()
        return self._scales[dtype]

    def power(
        self, blocks: list[Tensor], steps: int, product: Spmm = spmm
    ) -> list[Tensor]:
        """``L^steps @ block`` for each block, in shared passes over the edges."""
        outer, inner = self.scales(blocks[0].dtype)
        x = pack(blocks, outer)
        for remaining in reversed(range(steps)):
            x = self.aggregate(x, inner if remaining else outer, product)
        return unpack(x, blocks)

    def row_sums(self, steps: int, dtype: torch.dtype) -> Tensor:
        """``L^steps @ 1``, as a column."""
        if (steps, dtype) not in self._row_sums:
            ones = torch.ones_like(self.scales(dtype)[0])
            self._row_sums[steps, dtype] = self.power([ones], steps)[0]
        return self._row_sums[steps, dtype]


class WalkOperator(Walk, StoredOperator):
    """The walk on a whole undirected graph; the value of ``data.two_hop``."""

    format_version = 1

    def __init__(self, adjacency: Csr) -> None:
        super().__init__()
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

    def degree(self, dtype: torch.dtype) -> Tensor:
        return self.adjacency.degree(dtype)

    def aggregate(self, x: Tensor, scale: Tensor, product: Spmm) -> Tensor:
        return self.adjacency.multiply(x, scale, product)

    def _state(self) -> dict[str, Any]:
        matrix = self.adjacency
        return {"ptr": matrix.ptr, "col": matrix.col, "value": matrix.value}

    def _restore(self, state: dict[str, Any]) -> None:
        ptr = state["ptr"]
        WalkOperator.__init__(
            self, Csr(ptr, state["col"], state["value"], len(ptr) - 1)
        )

    def __repr__(self) -> str:
        entries = self.adjacency.num_entries
        return f"WalkOperator(num_nodes={self.num_nodes}, num_entries={entries})"
