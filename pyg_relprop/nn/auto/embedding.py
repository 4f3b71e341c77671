"""Turns features as they come into a few hundred dense columns."""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.inputs.features import Block, Features
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import eigh, inner
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.columns import scale_columns
from pyg_relprop.utils.seeding import random_stream


def embed(features: Features) -> tuple[Tensor, Tensor]:
    """Centred rows, and which nodes have features. The others have rows of zeros."""
    count = features.num_nodes
    rank = min(
        max(settings.ENTRY_BUDGET // count, settings.LEAST_RANK), settings.MOST_RANK
    )
    parts = [_embed_block(block, rank) for block in features.blocks]
    widths = [rows.size(1) for rows, _ in parts]
    points = torch.zeros(count, sum(widths), dtype=torch.float32)
    described = torch.zeros(count, dtype=torch.bool)
    for block, (rows, present), place in zip(
        features.blocks, parts, points.split(widths, dim=1), strict=True
    ):
        rows -= rows[present].mean(0)
        place[block.nodes] = rows.masked_fill_(~present[:, None], 0)
        described[block.nodes] = present
    squares, axes = eigh(inner(points, points))
    keep = (squares > 1e-6 * squares[-1:]).nonzero()[-rank:, 0]
    weights = (squares[keep] / squares[-1:]) ** settings.VARIANCE_POWER
    return points @ (axes[:, keep] * weights).float(), described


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
    for _ in range(settings.BASIS_STEPS):
        basis = torch.linalg.qr(back.matmul(forth.matmul(basis))).Q
    return forth.matmul(basis)
