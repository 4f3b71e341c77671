"""Groups nodes with similar rows, and finds the labelled nodes around each group."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.seeding import random_subset
from pyg_relprop.utils.torch_state import CPU

LLOYD_STEPS, ROWS_A_CENTRE = 3, 64  # Rough centres serve, since the cells overlap.
_CELLS_AT_ONCE = 64


class Cells:
    """By k-means on the ``labelled`` nodes alone, so no node's cell depends on its batch.

    ``read`` gives the rows of some nodes on the CPU, where no cell waits for a device.

    Attributes:
        rows: Those of the labelled nodes, of which a cell has about ``size``.
    """

    def __init__(
        self, read: Callable[[Nodes], Tensor], labelled: Nodes, size: int
    ) -> None:
        self._read, count = read, max(len(labelled) // size, 1)
        self.rows = torch.cat([read(chunk) for _, chunk in labelled.chunks()])
        some = self.rows[
            random_subset("k-means", len(labelled), ROWS_A_CENTRE * count, CPU)
        ]
        self._centres = some[random_subset("centres", len(some), count, CPU)]
        for _ in range(LLOYD_STEPS):
            cell_of = self._nearest(some)[1]
            sums = torch.zeros_like(self._centres).index_add_(0, cell_of, some)
            sizes = cell_of.bincount(minlength=count)[:, None]
            self._centres = (sums / sizes).where(sizes > 0, self._centres)
        self._least = self._nearest(self.rows)[0]

    def around(self, nodes: Nodes, count: int) -> Iterator[tuple[Tensor, Tensor]]:
        """For each cell that has some of the ``nodes``: their places, and the places of so
        many labelled nodes inside it or nearest to its border."""
        chunks = (self._read(chunk) for _, chunk in nodes.chunks())
        cell_of = torch.cat([self._nearest(rows)[1] for rows in chunks])
        for cells in stages(cell_of.unique().split(_CELLS_AT_ONCE)):
            beyond = _distances(self.rows, self._centres[cells]).sub_(
                self._least[:, None]
            )
            nearest = beyond.T.topk(min(count, len(self.rows)), largest=False).indices
            for cell, near in zip(cells, nearest, strict=True):
                yield (cell_of == cell).nonzero()[:, 0], near

    def _nearest(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The distance to the nearest centre, and its number."""
        parts = row_chunks(len(rows), CPU)
        found = [_distances(rows[part], self._centres).min(1) for part in parts]
        distances, cells = map(torch.cat, zip(*found, strict=True))
        return distances, cells


def _distances(rows: Tensor, centres: Tensor) -> Tensor:
    """Squared, less each row's squared length, which no comparison needs."""
    return torch.addmm(centres.square().sum(1), rows, centres.T, alpha=-2)
