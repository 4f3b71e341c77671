"""Turns features as they come into a few hundred dense columns."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.features import Block, Features
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import eigh, inner_sum
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.preprocessing.scaling import ColumnScaler, Matrix, Scaled
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import CPU

LEAST_RANK, MOST_RANK = 128, 256  # More directions add mostly noise.
ENTRY_BUDGET = 1 << 26  # Nodes times directions, past which the rank is lowered.
BASIS_STEPS = 2
VARIANCE_POWER = 0.25  # Leading directions are the likelier to tell classes apart.


class Embedded(NamedTuple):
    """``rows`` is ``[nodes, directions]``: centred, and 0 at nodes without features."""

    rows: Tensor
    has_features: Tensor


@record
class BlockEmbedding:
    """``bases`` narrow the numbers and the words, where those are too many."""

    kind: str
    scaler: ColumnScaler
    bases: tuple[Tensor | None, ...]
    centre: Tensor


@record
class Embedding:
    """Scales each block's columns, and projects them all on their principal ``axes``."""

    stays_on_cpu: ClassVar[bool] = True

    blocks: tuple[BlockEmbedding, ...]
    axes: Tensor

    def transform(self, features: Features) -> Embedded:
        """The blocks may stand in any order."""
        given = {block.kind: block for block in features.blocks}
        blocks, parts = [given[fitted.kind] for fitted in self.blocks], []
        for fitted, block in zip(self.blocks, blocks, strict=True):
            scaled = fitted.scaler.transform(block.matrix)
            parts.append(_centred(_narrowed(scaled, fitted.bases), fitted.centre))
        return self._project(_merged(features.num_nodes, blocks, parts))

    def _project(self, merged: Embedded) -> Embedded:
        rows, width = merged.rows, self.axes.size(1)
        out = allocate(len(rows), width, dtype=torch.float32, device=CPU)
        return Embedded(
            torch.mm(rows, self.axes, out=out), merged.has_features & (width > 0)
        )


@kept
def fit_embedding(features: Features) -> tuple[Embedding, Embedded]:
    rank = _rank(features.num_nodes)
    fits = [_fit_block(block, rank) for block in features.blocks]
    fitted = tuple(block for block, _ in fits)
    merged = _merged(features.num_nodes, features.blocks, [part for _, part in fits])
    del fits
    chunks = (merged.rows[part] for part in row_chunks(features.num_nodes, CPU))
    squares, axes = eigh(inner_sum((chunk, chunk) for chunk in chunks))
    keep = (squares > 1e-6 * squares[-1:]).nonzero()[-rank:, 0]
    weights = (squares[keep] / squares[-1:]) ** VARIANCE_POWER
    embedding = Embedding(fitted, (axes[:, keep] * weights).float())
    return embedding, embedding._project(merged)


def embedding_width(features: Features) -> int:
    """A bound on the directions of the embedding."""
    given = sum(block.matrix.shape[1] for block in features.blocks)
    return min(given, _rank(features.num_nodes))


def embedding_bytes(features: Features) -> int:
    """About the most that :func:`fit_embedding` holds at once."""
    dense = [block.matrix for block in features.blocks if torch.is_tensor(block.matrix)]
    copies = sum(matrix.nbytes + 4 * matrix.numel() for matrix in dense)
    return copies + 8 * features.num_nodes * embedding_width(features)


def _rank(num_nodes: int) -> int:
    return min(max(ENTRY_BUDGET // num_nodes, LEAST_RANK), MOST_RANK)


def _fit_block(block: Block, rank: int) -> tuple[BlockEmbedding, Embedded]:
    scaler, scaled = ColumnScaler.fit(block.matrix)
    bases = _leading_basis(scaled.numbers, rank), _leading_basis(scaled.words, rank)
    rows, is_present = narrowed = _narrowed(scaled, bases)
    centre = rows.masked_fill_(~is_present[:, None], 0).sum(0) / is_present.sum()
    return BlockEmbedding(block.kind, scaler, bases, centre), _centred(narrowed, centre)


def _centred(part: Embedded, centre: Tensor) -> Embedded:
    part.rows.sub_(centre).masked_fill_(~part.has_features[:, None], 0)
    return part


def _merged(count: int, blocks: Sequence[Block], parts: Sequence[Embedded]) -> Embedded:
    has_features = torch.zeros(count, dtype=torch.bool)
    for block, part in zip(blocks, parts, strict=True):
        has_features[block.nodes] = part.has_features
    rows = [part.rows for part in parts]
    merged = Features.of(count, blocks).merge(rows, share_columns=False)
    return Embedded(merged, has_features)


def _narrowed(scaled: Scaled, bases: Sequence[Tensor | None]) -> Embedded:
    numbers = scaled.numbers if bases[0] is None else scaled.numbers @ bases[0]
    if bases[1] is None:
        words = torch.from_numpy(scaled.words.toarray())
    else:
        words = Csr.from_scipy(scaled.words).matmul(bases[1])
    rows = torch.cat([numbers, words], dim=1) if words.size(1) else numbers
    return Embedded(rows, scaled.is_present)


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
    shape = matrix.shape[1], width
    basis = torch.from_numpy(
        random_stream("basis", 0).standard_normal(shape, np.float32)
    )
    for _ in range(BASIS_STEPS):
        basis = torch.linalg.qr(back.matmul(forth.matmul(basis))).Q
    return basis
