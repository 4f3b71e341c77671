"""Turns features as they come into a few hundred dense columns, whatever their units."""

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.inputs.features import Block, Features
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import inner
from pyg_relprop.nn.auto import settings
from pyg_relprop.seeding import random_stream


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
    squares, axes = torch.linalg.eigh(inner(points, points))
    keep = (squares > 1e-6 * squares[-1:]).nonzero()[-rank:, 0]
    weights = (squares[keep] / squares[-1:]) ** settings.VARIANCE_POWER
    return points @ (axes[:, keep] * weights).float(), described


def _embed_block(block: Block, rank: int) -> tuple[Tensor, Tensor]:
    """Where many columns are mostly 0, those with zeros are words, not numbers."""
    matrix, (count, width) = block.matrix, block.matrix.shape
    if isinstance(matrix, Tensor):
        filled = matrix.count_nonzero(0).numpy()
    else:
        # Unused columns may be far more than there are entries.
        used, columns, filled = np.unique(
            matrix.indices, return_inverse=True, return_counts=True
        )
        arrays = matrix.data, columns, matrix.indptr
        matrix = scipy.sparse.csr_array(arrays, (count, len(used)))
    is_text = (2 * filled < count).sum() > settings.FEW_COLUMNS
    is_word = is_text & (filled < settings.NEARLY_ALL * count)

    numbers = matrix[:, ~is_word]
    if not isinstance(numbers, Tensor):
        numbers = torch.from_numpy(numbers.toarray())
    words = (
        _sparse(matrix)[:, is_word]
        if is_word.any()
        else scipy.sparse.csr_array((count, 0))
    )
    words.data[np.isnan(words.data)] = 0
    words.eliminate_zeros()
    has_words = torch.from_numpy(np.diff(words.indptr) > 0)
    if width > settings.FEW_COLUMNS:  # A long row of zeros is padding.
        numbers[(numbers == 0).all(1) & ~has_words] = torch.nan

    numbers, has_numbers = _standardize(numbers)
    words = _weigh(words)
    has_words = torch.from_numpy(np.diff(words.indptr) > 0)
    parts = [_narrow(numbers, rank), _narrow(words, rank)]
    return torch.cat(parts, dim=1), has_numbers | has_words


def _sparse(matrix: Tensor | scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    if not isinstance(matrix, Tensor):
        return matrix
    rows, columns = matrix.nonzero(as_tuple=True)
    entries = matrix[rows, columns].numpy(), (rows.numpy(), columns.numpy())
    return scipy.sparse.csr_array(entries, matrix.shape)


def _standardize(numbers: Tensor) -> tuple[Tensor, Tensor]:
    """Distinct columns of mean 0 and variance 1, and the rows that hold a value."""
    scaled = torch.empty(numbers.shape, dtype=torch.float32)
    present = torch.zeros(len(numbers), dtype=torch.bool)
    for start in range(0, numbers.size(1), settings.FEW_COLUMNS):
        place = slice(start, start + settings.FEW_COLUMNS)
        part = numbers[:, place].double().T.contiguous()
        part = part - (_median(part) - _median(-part)) / 2
        usual = _median(part.abs().masked_fill_(part == 0, torch.nan))
        # A few huge values must not flatten all the others. Constants become NaN.
        part = (
            part.div_(settings.OUTLIER * usual)
            .asinh_()
            .clamp_(-settings.WILD, settings.WILD)
        )
        present |= ~part.isnan().all(0)
        part = part.sub_(part.nanmean(1, keepdim=True)).nan_to_num_()
        scaled[:, place] = (
            part / part.square().mean(1, True).sqrt().clamp(min=1e-12)
        ).T
    probes = random_stream("columns", 0).standard_normal((4, len(scaled)), np.float32)
    prints = (torch.from_numpy(probes) @ scaled).abs() / len(scaled) ** 0.5
    _, first = np.unique(prints.numpy().round(3), axis=1, return_index=True)
    return scaled[:, np.sort(first)], present


def _median(rows: Tensor) -> Tensor:
    """The lower of the two, where a row has an even count."""
    return rows.nanmedian(1, keepdim=True).values


def _weigh(words: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Damped counts, weighted by rarity, in rows of one length."""
    filled = np.bincount(words.indices, minlength=words.shape[1])
    # A word that only one node has says nothing of another.
    commonest = np.argsort(-filled, kind="stable")[: settings.MOST_WORDS]
    kept = np.sort(commonest[filled[commonest] > 1])
    words, filled = words[:, kept].astype(np.float64), filled[kept]
    size, column = np.abs(words.data), words.indices
    usual = np.bincount(column, size / filled[column], len(kept))
    rarity = np.log1p(words.shape[0] / filled) ** 0.5
    words.data = np.sign(words.data) * np.log1p(size / usual[column]) * rarity[column]
    lengths = np.diff(words.indptr)
    # Beside the numbers, each word of an average row counts as one column.
    wanted = (words.nnz / max(np.count_nonzero(lengths), 1)) ** 0.5
    words.data *= wanted / np.repeat(words.power(2).sum(1) ** 0.5, lengths)
    return words.astype(np.float32)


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
