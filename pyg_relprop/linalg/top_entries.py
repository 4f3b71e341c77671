"""A tall matrix of which each row keeps only a few entries. The others count as 0."""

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
    def empty(
        cls, rows: int, kept: int, width: int, device: torch.device
    ) -> "TopEntries":
        is_narrow = width <= torch.iinfo(torch.int16).max
        types = torch.int16 if is_narrow else torch.int32, torch.float16
        columns, values = (
            allocate(rows, kept, dtype=own, device=device) for own in types
        )
        return cls(columns, values, width)

    def put(self, rows: Tensor, dense: Tensor) -> None:
        """Keeps the largest entries of each row."""
        values, columns = dense.topk(self.values.size(1), sorted=False)
        self.columns[rows], self.values[rows] = columns.to(self.columns), values.half()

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
