"""Turns features as they come into a few hundred dense columns."""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.auto.features.columns import scale_columns
from pyg_relprop.inputs.features import Block, Features
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import eigh, inner_sum
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import CPU

LEAST_RANK, MOST_RANK = 128, 256  # More directions add mostly noise.
ENTRY_BUDGET = 1 << 26  # Nodes times directions, past which the rank is lowered.
BASIS_STEPS = 2
VARIANCE_POWER = 0.25  # Leading directions are the likelier to tell classes apart.


def embedding_width(features: Features) -> int:
    """A bound on the columns that :func:`embed` gives."""
    given = sum(block.matrix.shape[1] for block in features.blocks)
    return min(given, _rank(features.num_nodes))


def embedding_bytes(features: Features) -> int:
    """About the most that :func:`embed` holds at once."""
    dense = [block.matrix for block in features.blocks if torch.is_tensor(block.matrix)]
    copies = sum(matrix.nbytes + 4 * matrix.numel() for matrix in dense)
    return copies + 8 * features.num_nodes * embedding_width(features)


def _rank(num_nodes: int) -> int:
    return min(max(ENTRY_BUDGET // num_nodes, LEAST_RANK), MOST_RANK)


def embed(features: Features) -> tuple[Tensor, Tensor]:
    """Centred rows, and which nodes have features. The others have rows of zeros."""
    rank = _rank(features.num_nodes)
    points, described = _side_by_side(features, rank)
    chunks = (points[part] for part in row_chunks(len(points), CPU))
    squares, axes = eigh(inner_sum((chunk, chunk) for chunk in chunks))
    keep = (squares > 1e-6 * squares[-1:]).nonzero()[-rank:, 0]
    weights = (squares[keep] / squares[-1:]) ** VARIANCE_POWER
    out = allocate(len(points), len(keep), dtype=torch.float32, device=CPU)
    return torch.mm(points, (axes[:, keep] * weights).float(), out=out), described


def _side_by_side(features: Features, rank: int) -> tuple[Tensor, Tensor]:
    """Each block has its own columns."""
    parts = [_embed_block(block, rank) for block in features.blocks]
    widths = [rows.size(1) for rows, _ in parts]
    points = torch.zeros(features.num_nodes, sum(widths), dtype=torch.float32)
    described = torch.zeros(features.num_nodes, dtype=torch.bool)
    for block, (rows, present), place in zip(
        features.blocks, parts, points.split(widths, dim=1), strict=True
    ):
        rows -= rows.masked_fill_(~present[:, None], 0).sum(0) / present.sum()
        place[block.nodes] = rows.masked_fill_(~present[:, None], 0)
        described[block.nodes] = present
    return points, described


def _embed_block(block: Block, rank: int) -> tuple[Tensor, Tensor]:
    numbers, words, present = scale_columns(block.matrix)
    return torch.cat([_narrow(numbers, rank), _narrow(words, rank)], dim=1), present


def _narrow(matrix: Tensor | scipy.sparse.csr_array, rank: int) -> Tensor:
    """The rows in a basis that holds their leading directions, by subspace iteration."""
    width = rank + rank // 4
    if matrix.shape[1] <= width:
        return (
            matrix if isinstance(matrix, Tensor) else torch.from_numpy(matrix.toarray())
        )
    forth, back = (
        (matrix, matrix.T)
        if isinstance(matrix, Tensor)
        else (Csr.from_scipy(matrix), Csr.from_scipy(matrix.T.tocsr()))
    )
    start = random_stream("basis", 0).standard_normal(
        (matrix.shape[1], width), np.float32
    )
    basis = torch.from_numpy(start)
    for _ in range(BASIS_STEPS):
        basis = torch.linalg.qr(back.matmul(forth.matmul(basis))).Q
    return forth.matmul(basis)
