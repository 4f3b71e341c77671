"""Finds features that give the labels away."""

import math

import numpy as np
import scipy.sparse
from scipy.special import entr

from pyg_relprop.io import naming
from pyg_relprop.io.features import FeatureFile
from pyg_relprop.io.source import listing

_SCREENED_ROWS = 256
_SCREENED_COLUMNS = 10_000
_CHANCE = 0.05


def refuse_leak(features: FeatureFile, y: np.ndarray) -> None:
    """``y`` has a class or -1 for each row.

    A leak is a column, or several as in a one-hot code, with one value for each class
    that tells all classes apart. With few labels that can be chance, which is allowed.
    """
    rows = np.flatnonzero(y >= 0)
    rows = rows[np.argsort(y[rows], kind="stable")]
    if len(classes := np.unique(y[rows])) < 2:
        return
    screened = rows[:: math.ceil(len(rows) / _SCREENED_ROWS)]
    suspects = {}
    for index in _screen(features, screened, y[screened]):
        column = _cells(features, rows, slice(index, index + 1))
        low, high = _extremes(column, y[rows])
        if not (low < high).any() and _is_no_chance(
            features, index, column, len(classes)
        ):
            suspects[index] = np.nan_to_num(low[:, 0], nan=np.inf)
    alone = [i for i, code in suspects.items() if len(set(code)) == len(classes)]
    codes = set(zip(*suspects.values(), strict=True))
    if alone or len(codes) == len(classes):
        titles = [features.titles[index] for index in alone or suspects]
        raise features.ids.source.error(
            f"repeats the label in the {'column' if len(titles) == 1 else 'columns'} "
            f"{listing(titles)}, which is a leak. Remove that, or pass --skip-features "
            f"{','.join(map(str, titles[:12]))}."
        )


def _cells(features: FeatureFile, rows: np.ndarray, columns: slice) -> np.ndarray:
    """Numbers and categories side by side."""
    width = features.numbers.shape[1]
    numbers = features.numbers[:, columns][rows]
    numbers = numbers.toarray() if scipy.sparse.issparse(numbers) else numbers
    later = slice(max(columns.start - width, 0), max(columns.stop - width, 0))
    return np.hstack([numbers, features.categories[rows, later]])


def _extremes(cells: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each class, for rows in the order of their classes."""
    starts = np.flatnonzero(np.diff(y, prepend=-1))
    return np.fmin.reduceat(cells, starts), np.fmax.reduceat(cells, starts)


def _screen(features: FeatureFile, rows: np.ndarray, y: np.ndarray) -> list[int]:
    """The columns that vary between the classes of these rows, but not within them."""
    found: list[int] = []
    for first in range(0, len(features.titles), _SCREENED_COLUMNS):
        cells = _cells(features, rows, slice(first, first + _SCREENED_COLUMNS))
        low, high = _extremes(cells, y)
        varies = np.fmin.reduce(low) < np.fmax.reduce(high)
        found += (first + np.flatnonzero(varies & ~(low < high).any(0))).tolist()
    return found


def _is_no_chance(
    features: FeatureFile, index: int, column: np.ndarray, num_classes: int
) -> bool:
    """Whether shuffled columns would hardly ever follow the classes so."""
    if naming.is_class_name(str(features.titles[index])):
        return True
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    surprise = counts.sum() * entr(counts / counts.sum()).sum()
    tries = math.log(len(features.titles)) + num_classes * math.log(len(counts))
    return surprise - tries > -math.log(_CHANCE)
