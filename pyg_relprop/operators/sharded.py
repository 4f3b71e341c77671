"""The walk operator, with its rows spread over the ranks of ``torch.distributed``."""

from functools import reduce
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.linalg.memory import allocate
from pyg_relprop.linalg.product import Spmm
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.operators.sharding import EdgeChunks, balance_rows, collect_rows
from pyg_relprop.operators.walk import Walk


class ShardedWalk(Walk):
    """One rank's block of ``rows``, built from each rank's part of the edges."""

    def __init__(self, edges: EdgeChunks, ranks: Ranks) -> None:
        self.ranks = ranks
        self._bounds, capacity = balance_rows(edges, ranks)
        self._tiles = collect_rows(edges, ranks, self._bounds, capacity)
        self.rows = slice(*self._bounds[ranks.rank : ranks.rank + 2])

    @property
    def dtype(self) -> torch.dtype | None:
        value = self._tiles[0].value
        return None if value is None else value.dtype

    @property
    def num_nodes(self) -> int:
        return self._bounds[-1]

    @property
    def block_rows(self) -> int:
        return max(stop - start for start, stop in pairwise(self._bounds))

    def degree(self, dtype: torch.dtype) -> Tensor:
        return reduce(Tensor.add_, (tile.degree(dtype) for tile in self._tiles))

    def reduce(self, value: Tensor, operation: str) -> float:
        return float(self.ranks.combine(value.double(), operation))

    def total(self, value: Tensor) -> Tensor:
        return _Total.apply(value, self.ranks)

    def aggregate(self, x: Tensor, scale: Tensor, product: Spmm) -> Tensor:
        """Takes the other ranks' blocks of ``x`` one at a time."""
        ranks, own = self.ranks, self._tiles[self.ranks.rank]
        out = own.multiply(x, scale, product)
        for shift in range(1, ranks.size):
            tile = self._tiles[ranks.rank - shift]
            block = allocate(tile.num_cols, x.size(1), dtype=x.dtype, device=x.device)
            ranks.pass_on(x, block, shift)
            tile.add_product(out, block, scale)
        return out

    def __repr__(self) -> str:
        rows = f"{self.rows.start}:{self.rows.stop}"
        return f"ShardedWalkOperator(num_nodes={self.num_nodes}, rows={rows})"


class _Total(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, ranks: Ranks) -> Tensor:
        ctx.ranks = ranks
        return ranks.combine(value.clone(memory_format=torch.contiguous_format))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _Total.apply(gradient, ctx.ranks), None
