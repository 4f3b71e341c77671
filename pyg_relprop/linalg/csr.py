"""A compressed sparse row matrix whose weights are optional."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from pyg_relprop.linalg.devices import chunk_size, has_csr
from pyg_relprop.linalg.product import (
    CHUNK_ENTRIES,
    Spmm,
    csr_tensor,
    pack,
    spmm,
    spmm_arrays,
)
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.torch_state import CPU

if TYPE_CHECKING:
    from scipy.sparse import csr_array

INT32_LIMIT = 2**31 - 1
HUB_DEGREE = 2048
_HUB_PIECE = 256


def index_dtype(*sizes: int) -> torch.dtype:
    return torch.int32 if max(sizes) <= INT32_LIMIT else torch.int64


def inverse_sqrt(degree: Tensor) -> Tensor:
    """``degree ** -0.5``, and 0 for nodes without edges."""
    return torch.where(degree > 0, degree.rsqrt(), 0)


@dataclass(frozen=True, eq=False)
class Csr:
    ptr: Tensor
    col: Tensor
    value: Tensor | None
    num_cols: int

    @property
    def num_rows(self) -> int:
        return len(self.ptr) - 1

    @property
    def num_entries(self) -> int:
        return len(self.col)

    def rows(self) -> Tensor:
        """The row of each entry."""
        return torch.repeat_interleave(self.ptr.diff(), output_size=self.num_entries)

    def edge_index(self) -> Tensor:
        return torch.stack([self.rows(), self.col]).long()

    @classmethod
    def from_scipy(cls, matrix: "csr_array", device: torch.device = CPU) -> "Csr":
        dtype = index_dtype(matrix.nnz, matrix.shape[1])
        arrays = matrix.indptr, matrix.indices
        ptr, col = (torch.from_numpy(x).to(device, dtype) for x in arrays)
        return cls(ptr, col, torch.from_numpy(matrix.data).to(device), matrix.shape[1])

    def to_scipy(self) -> "csr_array":
        from scipy.sparse import csr_array

        value = self.value
        if value is None:
            value = torch.ones(self.num_entries, dtype=torch.float32)
        arrays = tuple(part.cpu().numpy() for part in (value, self.col, self.ptr))
        return csr_array(arrays, shape=(self.num_rows, self.num_cols))

    def multiply(
        self, x: Tensor, scale: Tensor | None = None, product: Spmm = spmm
    ) -> Tensor:
        """``scale * (self @ x)``, for an ``x`` that is already packed."""
        if has_csr(x.device):
            out = product(self._tensor(x.dtype), x, scale)
        else:
            out = spmm_arrays(*self._arrays(x.dtype), x, scale)
        if hubs := self._sum_hubs(x, scale):
            out[hubs[0]] = hubs[1]
        return out

    def add_product(self, out: Tensor, x: Tensor, scale: Tensor) -> None:
        """Adds the result of :meth:`multiply` to ``out``, without holding it whole."""
        if hubs := self._sum_hubs(x, scale):
            hubs[1].add_(out[hubs[0]])
        spmm_arrays(*self._arrays(x.dtype), x, scale, add_to=out)
        if hubs:
            out[hubs[0]] = hubs[1]

    def _sum_hubs(
        self, x: Tensor, scale: Tensor | None
    ) -> tuple[Tensor, Tensor] | None:
        if x.dtype != torch.float32 or self._hubs is None:
            return None
        rows, owner, pieces = self._hubs
        sums = x.new_zeros(len(rows), x.size(1))
        sums.index_add_(0, owner, spmm_arrays(*pieces._arrays(x.dtype), x))
        return rows, sums if scale is None else sums.mul_(scale[rows])

    def matmul(self, x: Tensor, product: Spmm = spmm) -> Tensor:
        return self.multiply(pack([x]), None, product)[:, : x.size(1)]

    def most(self, x: Tensor) -> Tensor:
        """For each row, the maximum of the rows of ``x`` that it lists, or else 0."""
        return embedding_bag(
            self.col, x, self.ptr, mode="max", include_last_offset=True
        )

    @kept
    def _arrays(self, dtype: torch.dtype) -> tuple[Tensor, Tensor, Tensor | None]:
        return self.ptr, self.col, None if self.value is None else self.value.to(dtype)

    @kept
    def _tensor(self, dtype: torch.dtype) -> Tensor:
        ptr, col, value = self._arrays(dtype)
        if value is None:
            value = col.new_ones(1, dtype=dtype).expand(self.num_entries)
        return csr_tensor(ptr, col, value, self.num_cols)

    @property
    @kept
    def _hubs(self) -> "tuple[Tensor, Tensor, Csr] | None":
        """The longest rows, cut into pieces, and the row of each piece.

        One float32 sum over thousands of like terms drifts by more than 1e-4.
        """
        if self.num_cols <= HUB_DEGREE:
            return None
        lengths = self.ptr.diff().long()
        rows = (lengths > HUB_DEGREE).nonzero()[:, 0]
        if len(rows) == 0:
            return None
        lengths = lengths[rows]
        owner = torch.repeat_interleave(lengths)
        place = torch.arange(len(owner), device=owner.device)
        place -= (lengths.cumsum(0) - lengths)[owner]
        entries = self.ptr[rows][owner] + place
        starts = (place % _HUB_PIECE == 0).nonzero()[:, 0]
        ptr = torch.cat([starts, starts.new_tensor([len(entries)])]).to(self.ptr)
        value = None if self.value is None else self.value[entries]
        return rows, owner[starts], Csr(ptr, self.col[entries], value, self.num_cols)

    def take_rows(self, index: Tensor) -> "Csr":
        starts = self.ptr[index]
        lengths = self.ptr[index + 1] - starts
        ptr = torch.cat([self.ptr[:1], lengths.cumsum(0).to(self.ptr)])
        entries = torch.arange(int(ptr[-1]), dtype=ptr.dtype, device=ptr.device)
        shifts = starts - ptr[:-1]
        entries += shifts.repeat_interleave(lengths, output_size=len(entries))
        value = None if self.value is None else self.value[entries]
        return Csr(ptr, self.col[entries], value, self.num_cols)

    def take_columns(self, index: Tensor) -> "Csr":
        """The columns of an ascending ``index``, numbered from 0."""
        number = self.col.new_full((self.num_cols,), -1)
        number[index] = torch.arange(len(index)).to(number)
        step, is_kept = chunk_size(CHUNK_ENTRIES, number.device), number >= 0
        parts = (is_kept.index_select(0, some) for some in self.col.split(step))
        entries = torch.cat(
            [part.nonzero()[:, 0].add_(step * i) for i, part in enumerate(parts)]
        )
        ptr = torch.searchsorted(entries, self.ptr.long()).to(self.ptr)
        value = None if self.value is None else self.value[entries]
        return Csr(ptr, number.index_select(0, self.col[entries]), value, len(index))

    def with_unit_mean(self, dtype: torch.dtype, mean: float | None = None) -> "Csr":
        """Its weights over their ``mean``, or another graph's, so that their unit drops out."""
        if self.value is None:
            return self
        value = self.value.to(torch.promote_types(self.value.dtype, dtype))
        value = (value / (mean or value.mean())).to(dtype)
        return Csr(self.ptr, self.col, value, self.num_cols)

    def squared(self) -> "Csr":
        """The matrix of the squared weights."""
        return self if self.value is None else replace(self, value=self.value.square())

    def degree(self, dtype: torch.dtype) -> Tensor:
        """Row sums, as a column."""
        if self.value is None:
            return self.ptr.diff().to(dtype)[:, None]
        return self.matmul(self.col.new_ones(self.num_cols, 1, dtype=dtype))


def block_diagonal(blocks: Sequence[Csr]) -> Csr:
    """Beside weighted blocks, the entries of the others weigh 1."""
    entries = [0, *accumulate(block.num_entries for block in blocks)]
    columns = [0, *accumulate(block.num_cols for block in blocks)]
    like = next((block.value for block in blocks if block.value is not None), None)
    dtype = index_dtype(entries[-1], columns[-1])
    ptrs, cols, values = [blocks[0].ptr[:1].to(dtype)], [], []
    for block, first_entry, first_col in zip(blocks, entries, columns, strict=False):
        ptrs.append(block.ptr[1:].to(dtype) + first_entry)
        cols.append(block.col.to(dtype) + first_col)
        if like is not None:
            value = block.value
            values.append(like.new_ones(block.num_entries) if value is None else value)
    value = torch.cat(values) if values else None
    return Csr(torch.cat(ptrs), torch.cat(cols), value, columns[-1])
