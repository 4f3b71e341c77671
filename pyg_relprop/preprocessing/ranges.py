"""Keeps each column within its range at the training nodes, where models know its effect."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.features import Block, Features, Matrix
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.preprocessing.scaling import FEW_COLUMNS
from pyg_relprop.preprocessing.tables import SCREENED_ROWS, RawColumns
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset
from pyg_relprop.utils.torch_state import CPU

# Among n training nodes, the range may miss so many n-ths of itself or of the nodes by chance.
LUCK = 10.0
# A column has drifted if this share of the unlabelled nodes lies outside, and so many.
DRIFTED, FEWEST_OUTSIDE = 0.05, 10


@record("ranges")
class Ranges:
    """Of some ``columns`` of the block of one ``kind``, each over ``counts`` known values.

    Unless it ``clamps_all`` of them, it clamps those that have drifted.
    """

    kind: str
    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray
    clamps_all: bool = True

    @classmethod
    def fit(cls, features: Features, train: Tensor) -> "Ranges | None":
        train = train.cpu()
        for block in features.blocks:
            nodes = train[torch.isin(train, block.nodes)]
            raw = RawColumns(block)
            if len(nodes) and len(columns := raw.of_numbers(_sample(nodes))):
                low = high = np.full(len(columns), np.nan)
                counts = np.zeros(len(columns), int)
                for part in row_chunks(len(nodes), CPU):
                    cells = _known(raw.read(nodes[part], columns))
                    counts += np.isfinite(cells).sum(0)
                    cells = np.vstack([cells, low, high])
                    low, high = np.fmin.reduce(cells), np.fmax.reduce(cells)
                margin = LUCK * (high / counts.clip(1) - low / counts.clip(1))
                ends = np.fmax(low - margin, -np.inf), np.fmin(high + margin, np.inf)
                return cls(block.kind, columns, *ends, counts)
        return None

    def drifted(self, features: Features, train: Tensor) -> np.ndarray:
        """Marks the columns that lie outside at more unlabelled nodes than chance explains."""
        block = self._block(features)
        asked = _sample(block.nodes[~torch.isin(block.nodes, train.cpu())])
        cells = _known(RawColumns(block).read(asked, self.columns))
        outside = ((cells < self.low) | (cells > self.high)).sum(0)
        chance = 1 - np.exp(-(LUCK + np.log1p(len(outside))) / self.counts.clip(1))
        is_unlikely = outside > len(cells) * chance.clip(DRIFTED)
        return is_unlikely & (outside >= FEWEST_OUTSIDE)

    def clamped(self, features: Features, train: Tensor) -> Features:
        """It warns of the columns that have drifted."""
        block, has_drifted = self._block(features), self.drifted(features, train)
        if len(drifted := self.columns[has_drifted].tolist()):
            names = [repr(block.names[i] if block.names else i) for i in drifted[:8]]
            warnings.warn(
                "At many unlabelled nodes, some feature columns lie outside their range at the "
                f"training nodes, and are clamped to it: {', '.join(names)}"
                f"{' and more' * (len(drifted) > 8)}. If one is a time, pass it as such and "
                "not as a feature.",
                stacklevel=2,
            )
        used = has_drifted | self.clamps_all
        amend = partial(_clamped, self.columns[used], self.low[used], self.high[used])
        blocks = [
            replace(other, amend=amend) if other is block else other
            for other in features.blocks
        ]
        return Features.of(features.num_nodes, blocks, features.edge_blocks)

    def _block(self, features: Features) -> Block:
        return next(block for block in features.blocks if block.kind == self.kind)


def _sample(nodes: Tensor) -> Tensor:
    return nodes[random_subset("ranges of columns", len(nodes), SCREENED_ROWS, CPU)]


def _known(cells: np.ndarray) -> np.ndarray:
    """Among many columns, a row of zeros is a node without features."""
    return cells[cells.any(1) | (cells.shape[1] <= FEW_COLUMNS)]


def _clamped(
    columns: np.ndarray, low: np.ndarray, high: np.ndarray, given: Matrix
) -> Matrix:
    """A row of zeros stays, like any zero of a sparse matrix."""
    if isinstance(given, Tensor):
        ends = torch.tensor([[-torch.inf], [torch.inf]]).double()
        ends = ends.repeat(1, given.size(1))
        ends[:, columns] = torch.from_numpy(np.stack([low, high]))
        return given.clamp(*ends.to(given.dtype)).mul_(given.any(1, keepdim=True))
    matrix = given.copy()
    is_in = np.isin(matrix.indices, columns)
    places = np.searchsorted(columns, matrix.indices[is_in])
    matrix.data[is_in] = matrix.data[is_in].clip(low[places], high[places])
    return matrix
