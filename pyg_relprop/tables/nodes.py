"""The ids of a graph's nodes, and pandas data that is indexed by them."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas
from pandas.util import hash_pandas_object

from pyg_relprop.tables.columns.spelling import WHOLE
from pyg_relprop.tables.columns.text import cell_text
from pyg_relprop.utils.errors import listing


@dataclass(frozen=True)
class NodeNames:
    """One of the ``ids`` a row. Unless they ``are_stated`` by the graph, they are only the
    index of a table whose rows count by position."""

    ids: pandas.Index
    are_stated: bool = True

    def places(self, ids: Iterable) -> np.ndarray:
        """The row of each, or -1. As in files, 7 and "7" are one id."""
        found = self.ids.get_indexer(given := as_index(ids))
        if (is_absent := found < 0).any() and _are_mixed(self.ids, given):
            texts = self.ids.to_flat_index().map(cell_text)
            if texts.is_unique:
                found[is_absent] = texts.get_indexer(given[is_absent].map(cell_text))
        return found

    def find(self, ids: Iterable, name: str) -> np.ndarray:
        found = self.places(given := as_index(ids))
        if (found < 0).any():
            raise ValueError(
                f"{name} names {given[found < 0].tolist()[0]!r}, which is no node of the graph. "
                f"Its nodes are {listing(self.ids)}."
            )
        return found

    def aligned(self, table: Any, name: str, *, is_keyed: bool = False) -> Any:
        """A row for each node. An index that does not hold the ids leaves the rows in place,
        unless the table ``is_keyed``, as one from a dictionary is."""
        index, count = table.index, len(self.ids)
        places = self.places(index)
        is_known = places >= 0
        are_numbers = is_default(self.ids)
        is_foreign = not is_known.any() or (are_numbers and not is_known.all())
        by_position = len(index) == count and (is_foreign or is_default(index))
        if not self.are_stated:
            by_position |= not (is_known.all() and index.is_unique) or is_default(index)
        if by_position and not is_keyed:
            return table
        if is_known.sum() < count:  # A table of a larger graph may have more rows.
            self.find(index, f"The index of {name}" if not is_keyed else name)
        table = table[is_known].set_axis(places[is_known])
        if not table.index.is_unique:
            twice = self.ids[table.index[table.index.duplicated()]].tolist()[0]
            raise ValueError(
                f"The index of {name} has {twice!r} twice. Keep one row a node."
            )
        return table.reindex(range(count))


def as_index(ids: Iterable) -> pandas.Index:
    if isinstance(ids, pandas.Index):
        return ids.to_flat_index()
    listed = ids if hasattr(ids, "dtype") else list(ids)
    listed = np.asarray(listed) if hasattr(ids, "numpy") else listed
    return pandas.Index(listed, tupleize_cols=False)


def as_numbers(index: pandas.Index) -> pandas.Index:
    """As integers if all are whole numbers, whichever type a gap or a reader has given them."""
    texts = map(cell_text, index)
    if index.dtype.kind in "iu" or not all(re.fullmatch(WHOLE, t) for t in texts):
        return index
    numbers = pandas.Index([int(cell_text(value)) for value in index])
    return numbers if numbers.is_unique else index


def _are_mixed(*ids: pandas.Index) -> bool:
    """Whether one id could be a number here and text there, as ``read_csv`` can leave it."""
    kinds = {pandas.api.types.infer_dtype(part) for part in ids}
    return not (kinds <= {"integer", "floating"} or kinds == {"string"})


def is_default(index: pandas.Index) -> bool:
    return index.equals(pandas.RangeIndex(len(index)))


def from_networkx(
    graph: Any, attribute: str = "weight"
) -> tuple[np.ndarray, np.ndarray | None, NodeNames]:
    """The edges, followed by their reverses if it is undirected, and any weights.

    Nodes that are called 0, 1, 2 and so on keep their numbers. Others count in order.
    """
    nodes = list(graph)
    if nodes != (numbers := list(range(len(nodes)))) and set(nodes) == set(numbers):
        nodes = numbers
        warnings.warn(
            "The networkx graph lists its nodes out of order. Row i is taken as node i, "
            "and not as the i-th of list(graph).",
            stacklevel=2,
        )
    rows = dict(zip(nodes, numbers, strict=True))
    edges = list(graph.edges(data=attribute))
    index = np.array([(rows[a], rows[b]) for a, b, _ in edges], int).reshape(-1, 2).T
    given, weight = pandas.Series([value for *_, value in edges], dtype=object), None
    if given.notna().any():
        weight = pandas.to_numeric(given).fillna(1).to_numpy("f4")
    if not graph.is_directed():
        if weight is not None:  # A loop is its own reverse.
            weight = np.r_[weight, weight * (index[0] != index[1])]
        index = np.c_[index, index[::-1]]
    return index, weight, NodeNames(as_index(nodes))


def from_ends(ends: np.ndarray, first: pandas.Index) -> tuple[np.ndarray, NodeNames]:
    """Numbers the ids of ``[2, edges]``: the ``first`` ones, and then the others as they come."""
    codes, ids = pandas.factorize(ends.T.ravel())
    if _are_mixed(ids := as_index(ids)):
        merged, _ = pandas.factorize(ids.map(cell_text))
        codes, ids = merged[codes], ids[np.unique(merged, return_index=True)[1]]
    places = NodeNames(first := as_index(first).unique()).places(ids)
    is_new = places < 0
    places[is_new] = len(first) + np.arange(is_new.sum())
    names = NodeNames(first.append(ids[is_new]) if is_new.any() else first)
    return places[codes].reshape(-1, 2).T, names


def both_ways(
    ends: np.ndarray, columns: dict[str, np.ndarray]
) -> tuple[np.ndarray, dict]:
    """Adds the reverse of each edge, unless it is listed with the same values."""
    rows = (np.column_stack([*pair, *columns.values()]) for pair in (ends, ends[::-1]))
    frames = map(pandas.DataFrame, rows)
    forth, back = (hash_pandas_object(frame, index=False) for frame in frames)
    absent = ~back.isin(forth).to_numpy()
    longer = {name: np.concatenate([v, v[absent]]) for name, v in columns.items()}
    return np.hstack([ends, ends[::-1, absent]]), longer
