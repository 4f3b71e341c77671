"""Brings the columns of a feature matrix to one scale, whatever their units."""

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_relprop.nn.auto import settings
from pyg_relprop.utils.seeding import random_stream


def scale_columns(matrix: Tensor | csr_array) -> tuple[Tensor, csr_array, Tensor]:
    """Dense numbers, sparse words, and which rows hold a usable value."""
    numbers, words = _separate(matrix)
    words.data[np.isnan(words.data)] = 0
    words.eliminate_zeros()
    if matrix.shape[1] > settings.FEW_COLUMNS:  # A long row of zeros is padding.
        numbers[(numbers == 0).all(1) & ~_has_entries(words)] = torch.nan
    (numbers, has_numbers), words = _standardize(numbers), _weigh(words)
    return numbers, words, has_numbers | _has_entries(words)


def _has_entries(words: csr_array) -> Tensor:
    return torch.from_numpy(np.diff(words.indptr) > 0)


def _separate(matrix: Tensor | csr_array) -> tuple[Tensor, csr_array]:
    """Copies of the numbers and of the words."""
    count = matrix.shape[0]
    if isinstance(matrix, Tensor):
        is_word = _find_words(matrix.count_nonzero(0).numpy(), count)
        words = matrix[:, is_word]
        rows, columns = words.nonzero(as_tuple=True)
        entries = words[rows, columns].numpy(), (rows.numpy(), columns.numpy())
        return matrix[:, ~is_word], csr_array(entries, words.shape)
    # Unused columns may be far more than there are entries.
    _, renumbered, filled = np.unique(
        matrix.indices, return_inverse=True, return_counts=True
    )
    used = csr_array((matrix.data, renumbered, matrix.indptr), (count, len(filled)))
    is_word = _find_words(filled, count)
    return torch.from_numpy(used[:, ~is_word].toarray()), used[:, is_word]


def _find_words(filled: np.ndarray, count: int) -> np.ndarray:
    """Where many columns are mostly 0, those with zeros are words."""
    is_text = ((filled > 0) & (2 * filled < count)).sum() > settings.FEW_COLUMNS
    return is_text & (filled < settings.NEARLY_ALL * count)


def _standardize(numbers: Tensor) -> tuple[Tensor, Tensor]:
    """Distinct columns of mean 0 and variance 1, and the rows that hold a value."""
    scaled = torch.empty(numbers.shape, dtype=torch.float32)
    present = torch.zeros(len(numbers), dtype=torch.bool)
    for start in range(0, numbers.size(1), settings.FEW_COLUMNS):
        place = slice(start, start + settings.FEW_COLUMNS)
        part = _tame(numbers[:, place].double().T.contiguous())
        present |= ~part.isnan().all(0)
        part = part.sub_(part.nanmean(1, keepdim=True)).nan_to_num_()
        spread = part.square().mean(1, keepdim=True).sqrt()
        scaled[:, place] = (part / spread.clamp(min=1e-12)).T
    # Repeated columns have the same products with random vectors.
    probes = random_stream("columns", 0).standard_normal((4, len(scaled)), np.float32)
    prints = (torch.from_numpy(probes) @ scaled).abs() / len(scaled) ** 0.5
    _, first = np.unique(prints.numpy().round(3), axis=1, return_index=True)
    return scaled[:, np.sort(first)], present


def _tame(rows: Tensor) -> Tensor:
    """Keeps a few huge values from flattening the others. Constant rows become NaN."""
    rows = rows - (_median(rows) - _median(-rows)) / 2
    usual = _median(rows.abs().masked_fill_(rows == 0, torch.nan))
    return (
        rows.div_(settings.OUTLIER * usual)
        .asinh_()
        .clamp_(-settings.WILD, settings.WILD)
    )


def _median(rows: Tensor) -> Tensor:
    """The lower of the two, where a row has an even count."""
    return rows.nanmedian(1, keepdim=True).values


def _weigh(words: csr_array) -> csr_array:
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
