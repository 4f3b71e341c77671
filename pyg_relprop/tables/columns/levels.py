"""Categories, as one column of 0 and 1 for each level."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.missing import reason_to_keep
from pyg_relprop.tables.columns.spelling import respelled
from pyg_relprop.tables.columns.words import MOST_WORDS

_MANY_LEVELS = 1000  # Among more, they are read as words are: one of a single row goes.


def read_levels(cells: Cells) -> Reading | None:
    """Nothing for a column of names, which differ from row to row."""
    text, is_level = cells.text, ~cells.is_marked
    if len(is_level) < 1000 and cells.spelling.unknown is None:
        others = set(text.values.filter(is_level).to_pylist())
        for i in np.flatnonzero(cells.is_marked):
            is_level[i] = bool(reason_to_keep(text.values[i].as_py(), others))
    if is_level.sum() > 0.9 * text.counts[is_level].sum():
        return None
    codes = np.where(is_level[text.codes], text.codes, np.nan)
    if is_level.sum() > _MANY_LEVELS:  # A model stores their names.
        ranks = np.argsort(-text.counts * is_level, kind="stable").argsort()
        is_level &= (text.counts > 1) & (ranks < MOST_WORDS)
    places = np.where(is_level, is_level.cumsum() - 1, -1)
    flags = _flags(places[text.codes], int(is_level.sum()))
    return Reading("categories", flags, text.values.filter(is_level).to_pylist(), codes)


def match_levels(cells: Cells, levels: Sequence[str]) -> Reading:
    """Any other level counts as a gap."""
    text, place_of = cells.text, {level: place for place, level in enumerate(levels)}
    names = respelled(text.values.to_pylist(), levels)
    places = np.array([place_of.get(name, -1) for name in names], int)
    new = text.values.filter((places < 0) & ~cells.is_marked).to_pylist()
    named = ", ".join(repr(level[:40]) for level in new[:3])
    more = f" and {len(new) - 3:,} more" * (len(new) > 3)
    remark = f"with the new category {named}{more} as unknown" if new else ""
    flags = _flags(places[text.codes], len(levels))
    return Reading("categories", flags, levels, remark=remark)


def _flags(places: np.ndarray, width: int) -> csr_array:
    rows = np.flatnonzero(places >= 0)
    entries = np.ones(len(rows), np.float32), (rows, places[rows])
    return csr_array(entries, shape=(len(places), width))
