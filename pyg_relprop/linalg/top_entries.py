"""A tall matrix of which each row keeps only a few entries. The others count as 0."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate


@dataclass(frozen=True, eq=False)
class TopEntries:
    """``columns`` and ``values`` are ``[rows, kept]``, of a matrix that is ``width`` wide."""

    columns: Tensor
    values: Tensor
    width: int

    @classmethod
    def of(
        cls,
        chunks: Iterable[tuple[Tensor, Tensor]],
        shape: tuple[int, int],
        kept: int,
        device: torch.device,
    ) -> "TopEntries":
        """The largest entries of a dense matrix, whose ``chunks`` come with their row numbers."""
        count, width = shape
        index = torch.int16 if width <= torch.iinfo(torch.int16).max else torch.int32
        columns = allocate(count, kept, dtype=index, device=device)
        values = allocate(count, kept, dtype=torch.float16, device=device)
        for rows, dense in chunks:
            largest, places = dense.topk(kept, sorted=False)
            columns[rows], values[rows] = places.to(index), largest.half()
        return cls(columns, values, width)

    def take(self, rows: Tensor) -> Tensor:
        """Some rows, as dense ones."""
        dense = self.values.new_zeros(len(rows), self.width, dtype=torch.float32)
        return dense.scatter_(1, self.columns[rows].long(), self.values[rows].float())

    def column_means(self) -> Tensor:
        sums = self.values.new_zeros(self.width, dtype=torch.float32)
        for part in row_chunks(len(self.values), sums.device):
            columns, values = self.columns[part].flatten(), self.values[part].flatten()
            sums += torch.zeros_like(sums).index_add_(0, columns.int(), values.float())
        return sums / len(self.values)

    def after(self, matrix: Csr) -> Tensor:
        """The dense ``matrix @ self``."""
        device = self.values.device
        out = allocate(matrix.num_rows, self.width, dtype=torch.float32, device=device)
        for part in row_chunks(len(out), device):
            ptr = matrix.ptr[part.start : part.stop + 1]
            entries = slice(int(ptr[0]), int(ptr[-1]))
            sources = matrix.col[entries]
            starts = torch.repeat_interleave(ptr.diff().long()).mul_(self.width)
            places = starts[:, None] + self.columns.index_select(0, sources)
            values = self.values.index_select(0, sources).float()
            if matrix.value is not None:
                values *= matrix.value[entries, None]
            out[part].zero_().view(-1).index_add_(0, places.view(-1), values.view(-1))
        return out
