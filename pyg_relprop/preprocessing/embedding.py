"""Turns features as they come into a few hundred dense columns."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.features import Block, Features, Matrix
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import eigh, inner_sum
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.preprocessing.scaling import ColumnScaler, Scaled
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_stream, random_subset
from pyg_relprop.utils.torch_state import CPU

LEAST_RANK, MOST_RANK = 128, 256  # More directions add mostly noise.
ENTRY_BUDGET = 1 << 26  # Nodes times directions, past which the rank is lowered.
BASIS_STEPS = 2
# A larger dense matrix is fitted on a sample of its rows, and then read in slabs.
FITTED_CELLS, SLAB_CELLS = 1 << 25, 1 << 20
SPARSE_WIDTH = 32  # About the cells that a sparse row fills.
FEWEST_FITTED, FEWEST_WORDED = 4000, 40_000
HALVED_CELLS = 1 << 26  # A larger embedding is kept in bfloat16.
VARIANCE_POWER = 0.25  # Leading directions are the likelier to tell classes apart.


class Embedded(NamedTuple):
    """``rows`` is ``[nodes, directions]``: centred, and 0 at nodes without features."""

    rows: Tensor
    has_features: Tensor


@record("block embedding")
class BlockEmbedding:
    """``bases`` narrow the numbers and the words, where those are too many."""

    kind: str
    scaler: ColumnScaler
    bases: tuple[Tensor | None, ...]
    centre: Tensor


@record("embedding")
class Embedding:
    """Scales each block's columns, and projects them all on their principal ``axes``."""

    stays_on_cpu: ClassVar[bool] = True

    blocks: tuple[BlockEmbedding, ...]
    axes: Tensor

    def transform(self, features: Features) -> Embedded:
        """A slab of rows at a time."""
        shape = features.num_nodes, self.axes.size(1)
        out = allocate(*shape, dtype=_dtype(shape[0] * shape[1]), device=CPU).zero_()
        has_features = torch.zeros(len(out), dtype=torch.bool)
        by_block = self.axes.split([len(fitted.centre) for fitted in self.blocks])
        pairs = self.pairs(features.blocks)
        for (block, fitted), axes in zip(pairs, by_block, strict=True):
            is_dense = isinstance(block.matrix, Tensor)
            width = block.matrix.shape[1] if is_dense else SPARSE_WIDTH
            step = max(SLAB_CELLS // max(width, 1), 1)
            for first in range(0, len(block.nodes), step):
                part = slice(first, first + step)
                scaled = fitted.scaler.transform(block.rows(part))
                nodes = block.nodes[part]
                rows = _narrowed(scaled, fitted.bases).sub_(fitted.centre)
                rows.masked_fill_(~scaled.is_present[:, None], 0)
                out[nodes] = (rows @ axes).to(out)
                has_features[nodes] = scaled.is_present & (shape[1] > 0)
        return Embedded(out, has_features)

    def pairs(self, blocks: Sequence[Block]) -> list[tuple[Block, BlockEmbedding]]:
        """In the order of the fit. The ``blocks`` may stand in any."""
        given = {block.kind: block for block in blocks}
        return [(given[fitted.kind], fitted) for fitted in self.blocks]


@kept
def fit_embedding(features: Features) -> Embedding:
    rank, blocks = _rank(features.num_nodes), features.blocks
    share = FITTED_CELLS / max(_dense_cells(blocks), FITTED_CELLS)
    fits = [_fit_block(block, _sampled(block, share), rank) for block in blocks]
    nothing = torch.empty(0, 0, dtype=torch.float64)
    squares, axes = eigh(torch.block_diag(nothing, *(gram for _, gram in fits)))
    keep = (squares > 1e-6 * squares[-1:]).nonzero()[-rank:, 0]
    weights = (squares[keep] / squares[-1:]) ** VARIANCE_POWER
    scaled_axes = (axes[:, keep] * weights).float()
    return Embedding(tuple(fitted for fitted, _ in fits), scaled_axes)


def _dense_cells(blocks: Sequence[Block]) -> int:
    matrices = (block.matrix for block in blocks)
    return sum(matrix.numel() for matrix in matrices if isinstance(matrix, Tensor))


def _sampled(block: Block, share: float) -> Matrix:
    """Rare words count, so a matrix of mostly zeros gives more rows, and a sparse one all."""
    count, matrix = len(block.nodes), block.matrix
    if share == 1 or not isinstance(matrix, Tensor):
        return block.rows()
    some = matrix[:: max(count // 100, 1)]
    fewest = FEWEST_WORDED if 2 * some.count_nonzero() < some.numel() else FEWEST_FITTED
    if (most := max(int(share * count), fewest)) >= count:
        return block.rows()
    return block.rows(random_subset("embedding", count, most, CPU).numpy())


def embedding_width(features: Features) -> int:
    """A bound on the directions of the embedding."""
    given = sum(block.matrix.shape[1] for block in features.blocks)
    return min(given, _rank(features.num_nodes))


def embedding_bytes(features: Features) -> int:
    """About the most that :func:`fit_embedding` holds at once, beside its result."""
    cells = min(_dense_cells(features.blocks), FITTED_CELLS)
    is_sparse = any(not isinstance(block.matrix, Tensor) for block in features.blocks)
    return 8 * cells + 4 * is_sparse * features.num_nodes * embedding_width(features)


def embedded_bytes(count: int, width: int) -> int:
    return count * width * _dtype(count * width).itemsize


def _dtype(cells: int) -> torch.dtype:
    return torch.bfloat16 if cells > HALVED_CELLS else torch.float32


def _rank(num_nodes: int) -> int:
    return min(max(ENTRY_BUDGET // num_nodes, LEAST_RANK), MOST_RANK)


def _fit_block(
    block: Block, sample: Matrix, rank: int
) -> tuple[BlockEmbedding, Tensor]:
    """With the Gram matrix of all its centred rows, as the ``sample`` estimates it."""
    scaled = (scaler := ColumnScaler.fit(sample)).transform(sample)
    bases = _leading_basis(scaled.numbers, rank), _leading_basis(scaled.words, rank)
    rows, is_present = _narrowed(scaled, bases), scaled.is_present[:, None]
    centre = rows.mul_(is_present).sum(0) / is_present.sum().clamp(min=1)
    rows.sub_(centre).mul_(is_present)
    gram = inner_sum((rows[part], rows[part]) for part in row_chunks(len(rows), CPU))
    share = max(len(rows), 1) / max(len(block.nodes), 1)
    return BlockEmbedding(block.kind, scaler, bases, centre), gram / share


def _narrowed(scaled: Scaled, bases: Sequence[Tensor | None]) -> Tensor:
    numbers = scaled.numbers if bases[0] is None else scaled.numbers @ bases[0]
    if bases[1] is None:
        words = torch.from_numpy(scaled.words.toarray())
    else:
        words = Csr.from_scipy(scaled.words).matmul(bases[1])
    return torch.cat([numbers, words], dim=1) if words.size(1) else numbers


def _leading_basis(matrix: Matrix, rank: int) -> Tensor | None:
    """One that holds the rows' leading directions, by subspace iteration."""
    width = rank + rank // 4
    if matrix.shape[1] <= width:
        return None
    forth, back = (
        (matrix, matrix.T)
        if isinstance(matrix, Tensor)
        else (Csr.from_scipy(matrix), Csr.from_scipy(matrix.T.tocsr()))
    )
    shape, stream = (matrix.shape[1], width), random_stream("basis", 0)
    basis = torch.from_numpy(stream.standard_normal(shape, np.float32))
    for _ in range(BASIS_STEPS):
        basis = torch.linalg.qr(back.matmul(forth.matmul(basis))).Q
    return basis
