"""Brings the columns of a feature matrix to one scale, whatever their units."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_relprop.core.features import Matrix
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_stream, random_subset
from pyg_relprop.utils.torch_state import CPU

# Past these counts, columns that are mostly 0 are words, and rare ones go.
FEW_COLUMNS, MOST_WORDS = 32, 50_000
NEARLY_ALL = 0.95  # Beside words, a fuller column is a number, such as a year.
CHANCE_ZEROS = 4  # So many columns that are hardly ever 0 are not all 0 by chance.
MEDIAN_ROWS = 50_000
OUTLIER = 5.0  # In median deviations. Further out, a number grows as its logarithm.


class Scaled(NamedTuple):
    """Dense numbers, sparse words, and which rows hold a usable value."""

    numbers: Tensor
    words: csr_array
    is_present: Tensor


@record("number scaler")
class NumberScaler:
    """Damps the outliers of each column, and gives it mean 0 and variance 1.

    On the damped scale, a value beyond the ``limit`` is more likely a fault.
    """

    median: Tensor
    unit: Tensor
    mean: Tensor
    deviation: Tensor
    distinct: np.ndarray
    limit: float = 5.0

    @classmethod
    def fit(cls, numbers: Tensor, rows: Tensor) -> "NumberScaler":
        """On the marked ``rows``."""
        median, unit = _typical(numbers, rows.nonzero()[:, 0])
        scaled, is_present = _damped(numbers, rows, median, unit, cls.limit)
        sums, counts, squares = torch.zeros(3, numbers.size(1), dtype=torch.float64)
        for part in row_chunks(len(numbers), CPU):
            sums += scaled[part].nansum(0)
            counts += (~scaled[part].isnan()).sum(0)
        mean = (sums / counts).float()
        for part in row_chunks(len(numbers), CPU):
            squares += scaled[part].sub_(mean).nan_to_num_().square().sum(0)
        variance = squares / max(int(is_present.sum()), 1)
        deviation = variance.sqrt().clamp(min=1e-12).float()
        return cls(median, unit, mean, deviation, _distinct(scaled.div_(deviation)))

    def transform(self, numbers: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The distinct columns, and which of the marked ``rows`` hold a value."""
        scaled, is_present = _damped(numbers, rows, self.median, self.unit, self.limit)
        scaled.sub_(self.mean).nan_to_num_().div_(self.deviation)
        return _dense(scaled, self.distinct), is_present


@record("word scaler")
class WordScaler:
    """Damps counts, weighs them by rarity, and gives all rows one ``length``."""

    usual_count: np.ndarray
    rarity: np.ndarray
    length: float

    @classmethod
    def fit(cls, words: csr_array) -> "WordScaler":
        filled = np.bincount(words.indices, minlength=words.shape[1])
        shares = np.abs(words.data.astype(np.float64)) / filled[words.indices]
        usual = np.bincount(words.indices, shares, len(filled))
        # Beside the numbers, each word of an average row counts as one column.
        length = (words.nnz / max(np.count_nonzero(np.diff(words.indptr)), 1)) ** 0.5
        return cls(usual, np.log1p(words.shape[0] / filled) ** 0.5, float(length))

    def transform(self, words: csr_array) -> csr_array:
        words, column = words.astype(np.float64), words.indices
        damped = np.log1p(np.abs(words.data) / self.usual_count[column])
        words.data = np.sign(words.data) * damped * self.rarity[column]
        lengths = words.power(2).sum(1) ** 0.5
        words.data *= self.length / np.repeat(lengths, np.diff(words.indptr))
        return words.astype(np.float32)


@record("column scaler")
class ColumnScaler:
    """Unless ``zeros_are_values``, a row of zeros is a node without features."""

    zeros_are_values: bool
    number_columns: np.ndarray
    word_columns: np.ndarray
    numbers: NumberScaler
    words: WordScaler

    @classmethod
    def fit(cls, matrix: Matrix) -> "ColumnScaler":
        used, filled, rows = _count_entries(matrix)
        # Rows of zeros, as other node types have, must not make numbers look like words.
        total = int(rows.sum())
        is_text = ((filled > 0) & (2 * filled < total)).sum() > FEW_COLUMNS
        is_full = filled >= NEARLY_ALL * total
        is_word = is_text & ~is_full
        # Among few columns, a row of zeros is a value unless zeros occur nowhere else.
        is_narrow = matrix.shape[1] <= FEW_COLUMNS
        keeps_zeros = is_narrow and int(is_full.sum()) < CHANCE_ZEROS
        numbers = NumberScaler.fit(_dense(matrix, used[~is_word]), rows | keeps_zeros)
        counts = _sparse(matrix, used[is_word])
        useful = _useful_words(counts)
        words = WordScaler.fit(counts[:, useful])
        return cls(keeps_zeros, used[~is_word], used[is_word][useful], numbers, words)

    def transform(self, matrix: Matrix) -> Scaled:
        rows = _count_entries(matrix)[2] | self.zeros_are_values
        cells, words = _dense(matrix, self.number_columns), self.transform_words(matrix)
        numbers, has_numbers = self.numbers.transform(cells, rows)
        has_words = torch.from_numpy(np.diff(words.indptr) > 0)
        return Scaled(numbers, words, has_numbers | has_words)

    def transform_words(self, matrix: Matrix) -> csr_array:
        return self.words.transform(_sparse(matrix, self.word_columns))


def take_columns(matrix: csr_array, columns: np.ndarray) -> csr_array:
    """Some ascending ones. SciPy's own way needs memory for each unused column too."""
    used = np.union1d(matrix.indices, columns)
    entries = matrix.data, np.searchsorted(used, matrix.indices), matrix.indptr
    narrow = csr_array(entries, (matrix.shape[0], len(used)))
    return narrow[:, np.searchsorted(used, columns)]


def _dense(matrix: Matrix, columns: np.ndarray) -> Tensor:
    if not isinstance(matrix, Tensor):
        return torch.from_numpy(take_columns(matrix, columns).toarray())
    return matrix if len(columns) == matrix.size(1) else matrix[:, columns]


def _sparse(matrix: Matrix, columns: np.ndarray) -> csr_array:
    """A copy, without the gaps."""
    if isinstance(matrix, Tensor):
        empty = np.zeros((len(matrix), 0), np.float32)
        cells = matrix.numpy() if len(columns) else empty
        row, column = np.divmod(np.flatnonzero(cells != 0), max(cells.shape[1], 1))
        matrix = csr_array((cells[row, column], (row, column)), cells.shape)
    words = take_columns(matrix, columns)
    words.data[np.isnan(words.data)] = 0
    words.eliminate_zeros()
    return words


def _count_entries(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, Tensor]:
    """The columns in use, their entries in the rows that have a known value other
    than 0, and those rows."""
    if not isinstance(matrix, Tensor):
        used, column = np.unique(matrix.indices, return_inverse=True)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        rows = np.bincount(row[~np.isnan(matrix.data)], minlength=matrix.shape[0]) > 0
        filled = np.bincount(column[rows[row]], minlength=len(used))
        return used, filled, torch.from_numpy(rows)
    filled, parts = np.zeros(matrix.size(1), np.int64), []
    for part in row_chunks(len(matrix), CPU):
        chunk = matrix[part].numpy()
        parts.append((np.abs(chunk) > 0).any(1))
        filled += (chunk[parts[-1]] != 0).sum(0)
    return np.arange(len(filled)), filled, torch.from_numpy(np.concatenate(parts))


def _useful_words(counts: csr_array) -> np.ndarray:
    """A word that only one node has says nothing of another."""
    filled = np.bincount(counts.indices, minlength=counts.shape[1])
    commonest = np.argsort(-filled, kind="stable")[:MOST_WORDS]
    return np.sort(commonest[filled[commonest] > 1])


def _damped(
    numbers: Tensor, rows: Tensor, median: Tensor, unit: Tensor, limit: float
) -> tuple[Tensor, Tensor]:
    """A few huge values must not flatten the others. Constant columns become NaN."""
    damped, is_present = torch.empty(numbers.shape, dtype=torch.float32), rows.clone()
    for part in row_chunks(len(numbers), CPU):
        chunk = damped[part].copy_((numbers[part] - median).div_(unit))
        np.arcsinh(chunk.numpy(), out=chunk.numpy())  # torch's is not vectorised.
        chunk.clamp_(-limit, limit)[~rows[part]] = torch.nan
        is_present[part] = ~chunk.isnan().all(1)
    return damped, is_present


def _distinct(scaled: Tensor) -> np.ndarray:
    """Repeated columns have the same products with random vectors."""
    probes = random_stream("columns", 0).standard_normal((4, len(scaled)), np.float32)
    prints = (torch.from_numpy(probes) @ scaled).abs() / len(scaled) ** 0.5
    return np.sort(np.unique(prints.numpy().round(3), axis=1, return_index=True)[1])


def _typical(numbers: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Each column's median, and the distance from it at which outliers begin."""
    sample = rows[random_subset("medians", len(rows), MEDIAN_ROWS, CPU)]
    centre, unit = _medians(numbers[sample])
    if len(sample) < len(rows):  # The sample may have missed a column's rare values.
        for column in unit.isnan().nonzero()[:, 0]:
            centre[column], unit[column] = _medians(numbers[rows, column, None])
    return centre, unit


def _medians(numbers: Tensor) -> tuple[Tensor, Tensor]:
    def lower(columns: Tensor) -> Tensor:
        return columns.nanmedian(1).values

    unknown = numbers.new_full((1, numbers.size(1)), torch.nan)  # There may be no rows.
    columns = torch.cat([numbers, unknown]).double().T.contiguous()
    centre = (lower(columns) - lower(-columns)) / 2
    distances = columns.sub_(centre[:, None]).abs_()
    return centre, OUTLIER * lower(distances.masked_fill_(distances == 0, torch.nan))
