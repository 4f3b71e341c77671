"""A sparse matrix in plain torch operations, so that gradients reach its values."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr


@dataclass(frozen=True)
class Entries:
    """Of a square matrix. ``value`` is a column."""

    row: Tensor
    col: Tensor
    value: Tensor
    size: int

    @classmethod
    def of(
        cls,
        index: Tensor,
        weight: Tensor | None,
        mask: Tensor | None,
        size: int,
        *,
        dtype: torch.dtype,
        symmetric: bool,
    ) -> "tuple[Entries, Tensor | float]":
        """Merges edges as the other graphs do, in the order of the rows. Also gives for each
        entry the mean ``mask`` of its edges."""
        ends = torch.cat([index, index.flip(0)], dim=1) if symmetric else index
        keys, places = (ends[0].long() * size + ends[1]).unique(return_inverse=True)

        def summed(values: Tensor) -> Tensor:
            """``[directions, entries, 1]``."""
            zeros = values.new_zeros(len(keys), dtype=dtype)
            values = values.flatten().to(dtype)
            halves = places.chunk(1 + symmetric)
            sums = [zeros.index_add(0, half, values) for half in halves]
            return torch.stack(sums)[..., None]

        counts = summed(torch.ones_like(index[0])).sum(0)
        value = torch.ones_like(counts) if weight is None else summed(weight).amax(0)
        share = 1.0 if mask is None else summed(mask).sum(0) / counts
        return cls(keys // size, keys % size, value, size), share

    @property
    def transposed(self) -> "Entries":
        return replace(self, row=self.col, col=self.row)

    def times(self, factor: Tensor | float) -> "Entries":
        """Entry by entry."""
        return replace(self, value=self.value * factor)

    def __matmul__(self, x: Tensor) -> Tensor:
        return torch.zeros_like(x).index_add(0, self.row, self.value * x[self.col])

    def inverse_sqrt_degree(self) -> Tensor:
        degree = self @ self.value.new_ones(self.size, 1)
        return degree.where(degree > 0, torch.inf).rsqrt()

    def detached(self) -> Csr:
        """The entries must stand in the order of the rows."""
        ptr = torch.searchsorted(self.row, torch.arange(self.size + 1).to(self.row))
        return Csr(ptr, self.col, self.value.detach()[:, 0], self.size)
