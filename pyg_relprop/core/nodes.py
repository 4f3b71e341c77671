"""Sets of nodes for which predictions are made."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.seeding import random_subset

_INDEXED_AT_ONCE = 1 << 22  # torch copies an index of 32 bits.


@dataclass(frozen=True, eq=False)
class Nodes:
    """Ascending numbers in the graph, and ``places`` among the nodes that are predicted.

    The two differ where only one node type is predicted.
    """

    numbers: Tensor
    places: Tensor

    def __len__(self) -> int:
        return len(self.numbers)

    def subset(self, part: Tensor | slice) -> "Nodes":
        return Nodes(self.numbers[part], self.places[part])

    def sample(self, purpose: str, most: int) -> "Nodes":
        return self.subset(random_subset(purpose, len(self), most, self.numbers.device))

    def chunks(self) -> Iterator[tuple[slice, "Nodes"]]:
        for part in row_chunks(len(self), self.numbers.device):
            yield part, self.subset(part)

    def find(self, others: "Nodes") -> tuple[Tensor, Tensor]:
        """Where the nodes that both sets have stand in this one, and in the other."""
        if len(self) == 0:
            return self.numbers, self.numbers
        wanted = others.numbers.contiguous()
        places = torch.searchsorted(self.numbers, wanted).clamp_(max=len(self) - 1)
        theirs = (self.numbers[places] == wanted).nonzero()[:, 0]
        return places[theirs], theirs

    def of_graph(self, values: Tensor) -> Tensor:
        """Their rows, of one for each node of the graph. It may be no copy."""
        return _take(values, self.numbers)

    def of_predicted(self, values: Tensor) -> Tensor:
        """Their rows, of one for each predicted node. It may be no copy."""
        return _take(values, self.places)

    @kept
    def rows(self, matrix: Csr) -> Csr:
        """A product with these costs only the nodes' own links."""
        is_all = len(self) == matrix.num_rows
        return matrix if is_all else matrix.take_rows(self.numbers)

    @kept
    def columns(self, matrix: Csr) -> Csr:
        is_all = len(self) == matrix.num_cols
        return matrix if is_all else matrix.take_columns(self.numbers)


def _take(values: Tensor, index: Tensor) -> Tensor:
    return values if len(index) == len(values) else values.index_select(0, index)


def mask_of(nodes: Tensor, count: int) -> Tensor:
    is_in = nodes.new_zeros(count, dtype=torch.bool)
    for some in nodes.split(_INDEXED_AT_ONCE):
        is_in[some] = True
    return is_in
