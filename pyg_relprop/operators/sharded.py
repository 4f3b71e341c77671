"""The walk operator, with its rows spread over the ranks of ``torch.distributed``."""

from functools import reduce
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.inputs.graphs.edge_slice import read_edge_slice
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.product import Spmm
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.operators.sharding import balance_rows, collect_rows
from pyg_relprop.operators.walk import Walk
from pyg_relprop.utils.torch_state import plain_torch


class ShardedWalkOperator(Walk):
    """One rank's block of rows, for ``TwoStepPropagate`` and ``OneStepPropagate``.

    All ranks build it together, and then call the layer together with their own
    rows: ``layer(y[walk.rows], walk, mask[walk.rows])``. Each gets the scores of
    those rows. :func:`select` is called in the same way, with a ``val_mask``.

    Args:
        edge_index: Any part of the edge list, as a tensor or array of shape
            ``[2, m]``. Or, on all ranks, the path of one ``.npy`` file with all edges,
            of which each rank reads its share in chunks.
        num_nodes: The node count of the whole graph.
        edge_weight: Weights in the same form as the edges.
        timeout: Seconds to wait for another rank before giving up with an error.

    Attributes:
        rows: The slice of nodes that this rank owns. Blocks are balanced by edges.

    Example:
        .. code-block:: python

            torch.distributed.init_process_group()
            walk = ShardedWalkOperator("edge_index.npy", num_nodes)
            scores = TwoStepPropagate()(y[walk.rows], walk, mask[walk.rows])
    """

    @plain_torch()
    def __init__(
        self,
        edge_index: Any,
        num_nodes: int,
        *,
        edge_weight: Any | None = None,
        timeout: float = 300,
    ) -> None:
        self.ranks = ranks = Ranks(timeout)
        edges = read_edge_slice(edge_index, edge_weight, num_nodes, ranks)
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

    def reduce(self, value: Tensor, operation: str) -> Tensor:
        return self.ranks.combine(value.double(), operation).to(value.dtype)

    def total(self, value: Tensor) -> Tensor:
        return _Total.apply(value, self.ranks)

    def aggregate(self, x: Tensor, scale: Tensor, product: Spmm) -> Tensor:
        """Takes the other ranks' blocks of ``x`` one at a time."""
        ranks, local = self.ranks, self._tiles[self.ranks.rank]
        out = local.multiply(x, scale, product)
        for shift in range(1, ranks.size):
            tile = self._tiles[ranks.rank - shift]
            block = allocate_like(x, tile.num_cols, x.size(1))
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
