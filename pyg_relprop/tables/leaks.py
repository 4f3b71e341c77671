"""Finds features that give the labels away."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.special import entr

Matrix: TypeAlias = np.ndarray | csr_array
# The place of a matrix, and a column of it.
Place: TypeAlias = tuple[int, int]

_SCREENED_ROWS, _SCREENED_COLUMNS, _CHECKED_TASKS = 256, 10_000, 20
_CHANCE = 0.05
_FEWEST_RISES = 11  # Chance orders twelve values alike once in 200 million times.


def find_leaks(
    matrices: Sequence[Matrix],
    y: np.ndarray,
    *,
    is_numeric: bool,
    is_named: Callable[[Place], bool] = lambda _: False,
) -> list[Place]:
    """``y`` has a row for each row of the ``matrices``, with NaN or for classes -1 as unknown.

    A column that ``is_named`` like a label gets no benefit of the doubt.
    """
    y = y.reshape(len(y), -1)[:, :_CHECKED_TASKS]
    if not is_numeric:
        tasks = np.nan_to_num(y, nan=-1).T
        found = (_codes(matrices, task, is_named) for task in tasks)
        return next(filter(None, found), [])
    rows = np.flatnonzero(~np.isnan(y).all(1))
    rows = rows[:: len(rows) // _SCREENED_ROWS + 1]
    return [
        (place, column)
        for place, matrix in enumerate(matrices)
        for column in _copies(y[rows], _dense(matrix[rows][:, :_SCREENED_COLUMNS]))
    ]


def _codes(
    matrices: Sequence[Matrix], y: np.ndarray, is_named: Callable[[Place], bool]
) -> list[Place]:
    """A leak is a column, or several as in a one-hot code, with one value for each class
    that tells all classes apart. With few labels that can be chance, which is allowed."""
    rows = np.flatnonzero(y >= 0)
    rows = rows[np.argsort(y[rows], kind="stable")]
    if (count := len(np.unique(y[rows]))) < 2:
        return []
    screened = rows[:: math.ceil(len(rows) / _SCREENED_ROWS)]
    tries, suspects = math.log(max(sum(m.shape[1] for m in matrices), 1)), {}
    for place, matrix in enumerate(matrices):
        for index in _screen(matrix[screened], y[screened]):
            column = _dense(matrix[:, [index]][rows])
            low, high = _extremes(column, y[rows])
            if not (low < high).any() and (
                is_named((place, index)) or _surprise(column, count) > tries
            ):
                suspects[place, index] = np.nan_to_num(low[:, 0], nan=np.inf)
    alone = [key for key, code in suspects.items() if len(set(code)) == count]
    together = len(set(zip(*suspects.values(), strict=True))) == count
    return alone or [key for key in suspects if together]


def _copies(y: np.ndarray, table: np.ndarray) -> list[int]:
    """The columns that order the nodes just as a column of ``y`` does, or in reverse.

    They hold the same values in other units or on another scale.
    """
    found = set()
    for values in y.T:
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(values[rows])]
        rises = np.diff(values[rows]) > 0
        if rises.sum() >= _FEWEST_RISES:
            steps = np.sign(np.diff(table[rows].astype(float), axis=0)).T
            follows = (steps == rises).all(1) | (-steps == rises).all(1)
            found |= set(np.flatnonzero(follows))
    return sorted(map(int, found))


def _dense(cells: Matrix) -> np.ndarray:
    return cells if isinstance(cells, np.ndarray) else cells.toarray()


def _extremes(cells: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each class, for rows in the order of their classes."""
    starts = np.flatnonzero(np.diff(y, prepend=-1))
    return np.fmin.reduceat(cells, starts), np.fmax.reduceat(cells, starts)


def _screen(cells: Matrix, y: np.ndarray) -> Iterator[int]:
    """The columns that vary between the classes of these rows, but not within them."""
    for first in range(0, cells.shape[1], _SCREENED_COLUMNS):
        low, high = _extremes(_dense(cells[:, first : first + _SCREENED_COLUMNS]), y)
        varies = np.fmin.reduce(low) < np.fmax.reduce(high)
        yield from (first + np.flatnonzero(varies & ~(low < high).any(0))).tolist()


def _surprise(column: np.ndarray, num_classes: int) -> float:
    """In nats, by how far a shuffled column is too unlikely to follow the classes so."""
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    entropy = counts.sum() * entr(counts / counts.sum()).sum()
    return entropy - num_classes * math.log(len(counts)) + math.log(_CHANCE)
