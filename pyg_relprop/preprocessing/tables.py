"""The table that trees read: a node's columns as given, and summaries of its neighbours'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_relprop.core.features import Block
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.preprocessing.scaling import take_columns

SCREENED_ROWS = 5000
NARROW = 128


def summarise_neighbours(
    links: Csr, x: Tensor, statistics: Sequence[str]
) -> list[Tensor]:
    """For each row of ``links``, any of "degree", "mean" and "max", and for a square
    matrix "mean of means". A node without neighbours gets zeros."""
    degree = links.degree(x.dtype)
    share = torch.where(degree > 0, 1 / degree, 0)
    found = {"degree": degree, "mean": share * links.matmul(x)}
    if "mean of means" in statistics:
        found["mean of means"] = share * links.matmul(found["mean"])
    if "max" in statistics:
        found["max"] = links.most(x)
    return [found[name] for name in statistics]


@dataclass(frozen=True, eq=False)
class RawColumns:
    """Those of one block, for any nodes. NaN fills the rows of nodes without features."""

    block: Block
    has_features: Tensor | None = None

    @property
    def width(self) -> int:
        return self.block.matrix.shape[1]

    def read(self, nodes: Tensor, columns: np.ndarray) -> np.ndarray:
        rows, is_void = self._rows(nodes)
        is_dense = isinstance(rows, np.ndarray)
        cells = rows[:, columns] if is_dense else take_columns(rows, columns).toarray()
        return np.where(is_void[:, None], np.nan, cells.astype(float))

    def of_numbers(self, nodes: Tensor) -> np.ndarray:
        """The ascending columns that are no words: seldom 0, unless all are few."""
        if self.width <= NARROW:
            return np.arange(self.width)
        rows = self._rows(nodes)[0]
        if isinstance(rows, np.ndarray):
            return np.flatnonzero(2 * np.count_nonzero(rows, axis=0) > len(nodes))
        used, counts = np.unique(rows.indices, return_counts=True)
        return used[2 * counts > len(nodes)]

    def most_correlated(self, nodes: Tensor, targets: Tensor, count: int) -> np.ndarray:
        """The ascending columns that follow some ``targets`` best, or all if they are few."""
        used = np.arange(min(self.width, count))
        if self.width <= count:
            return used
        some = slice(None, None, -(-len(nodes) // SCREENED_ROWS))
        rows, centred = self._rows(nodes[some])[0], targets[some].cpu().double()
        if isinstance(rows, np.ndarray):
            dense, used = torch.from_numpy(rows).double(), np.arange(self.width)
            rows = dense.sub_(dense.nanmean(0)).nan_to_num_().numpy()
        else:
            rows = take_columns(rows, used := np.union1d(rows.indices, used))
            rows.data = np.nan_to_num(rows.data).astype(float)
        centred = torch.nn.functional.normalize(centred - centred.mean(0), dim=0)
        spread = (rows * rows).sum(0) - rows.sum(0) ** 2 / len(centred)
        strength = np.square(rows.T @ centred.numpy()).sum(1)
        strength /= np.where(spread > 0, spread, np.inf)
        return np.sort(used[np.argsort(-strength, kind="stable")[:count]])

    def _rows(self, nodes: Tensor) -> tuple[np.ndarray | csr_array, np.ndarray]:
        """Also marks the nodes of other types or without features, whose rows mean nothing."""
        members = self.block.nodes
        nodes = nodes.cpu().contiguous()
        rows = torch.searchsorted(members, nodes).clamp_(max=len(members) - 1)
        found = self.block.rows(rows.numpy())
        is_void = members[rows] != nodes
        if self.has_features is not None:
            is_void |= ~self.has_features[nodes]
        return found.numpy() if isinstance(found, Tensor) else found, is_void.numpy()
