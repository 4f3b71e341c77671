"""The ids of a graph's nodes, and pandas data that is indexed by them."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
import pandas
from pandas.util import hash_pandas_object

from pyg_relprop.tables.columns.naming import INDEX, NODE, is_called
from pyg_relprop.tables.columns.spelling import WHOLE
from pyg_relprop.tables.columns.text import id_text
from pyg_relprop.utils.errors import listing


@dataclass(frozen=True)
class NodeNames:
    """One of the ``ids`` a row. Unless they ``are_stated`` by the graph, they are only the
    index of a table whose rows count by position."""

    ids: pandas.Index
    are_stated: bool = True

    @classmethod
    def of_rows(cls, count: int) -> "NodeNames":
        return cls(pandas.RangeIndex(count))

    def places(self, ids: Iterable) -> np.ndarray:
        """The row of each, or -1. As in files, 7, 7.0, "7" and " 7" are one id."""
        found = self.ids.get_indexer(given := as_index(ids))
        is_absent = found < 0
        has_text = is_absent.any() and not _are_numbers(self.ids, given)
        if has_text and self._texts.is_unique:
            found[is_absent] = self._texts.get_indexer(given[is_absent].map(id_text))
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
        # Text that names none of the named nodes is likelier misspelt than unrelated.
        is_foreign &= _are_numbers(index) or _are_numbers(self.ids)
        by_position = len(index) == count and (is_foreign or is_default(index))
        if not self.are_stated:
            by_position |= not (is_known.all() and index.is_unique) or is_default(index)
        if by_position and not is_keyed:
            self.refuse_column_of_ids(table, name)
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

    def refuse_column_of_ids(self, table: Any, name: str) -> None:
        """Of a table whose rows stay in place. Only features may list the nodes in order."""
        has_text, rows = not _are_numbers(self.ids), np.arange(len(self.ids))
        is_of_labels = name in ("y", "base", "the scores")
        usual = f"{NODE}|.+id" + f"|{INDEX}" * is_of_labels
        for title in getattr(table, "column_names", getattr(table, "columns", ())):
            # A rank also holds each node's number once, so for numbers the name must tell.
            if not (has_text or is_called(str(title), usual)):
                continue
            cells = np.asarray(table[title])
            if (self.places(map(id_text, cells[:3])) < 0).any():
                continue
            places = self.places(map(id_text, cells))
            is_harmless = not is_of_labels and np.array_equal(places, rows)
            if np.array_equal(np.sort(places), rows) and not is_harmless:
                raise ValueError(
                    f"The column {title!r} of {name} holds the ids of the nodes, but rows go by "
                    f"the index of a pandas table. Call .set_index({title!r}) on it."
                )

    def for_json(self) -> list[str] | list[int]:
        """It is empty if the ids are the numbers of the rows."""
        plain = self.ids if self.ids.dtype.kind in "iu" else self._texts
        return [] if is_default(self.ids) else plain.tolist()

    @cached_property
    def _texts(self) -> pandas.Index:
        return self.ids.to_flat_index().map(id_text)


def as_index(ids: Iterable) -> pandas.Index:
    if isinstance(ids, pandas.Index):
        return ids.to_flat_index()
    listed = ids if hasattr(ids, "dtype") else list(ids)
    listed = np.asarray(listed) if hasattr(ids, "numpy") else listed
    return pandas.Index(listed, tupleize_cols=False)


def as_numbers(index: pandas.Index) -> pandas.Index:
    """As integers if all are whole numbers, whichever type a gap or a reader has given them."""
    if index.dtype.kind in "iu":
        return index
    whole = list(takewhile(re.compile(WHOLE).fullmatch, map(id_text, index)))
    if len(whole) < len(index):
        return index
    numbers = pandas.Index(list(map(int, whole)))
    return numbers if numbers.is_unique else index


def _are_numbers(*ids: pandas.Index) -> bool:
    return all(part.inferred_type in ("integer", "floating", "empty") for part in ids)


def is_default(index: pandas.Index) -> bool:
    return index.equals(pandas.RangeIndex(len(index)))


def in_order_of(index: pandas.Index, table: Any) -> Any:
    """If it has the same ids in another order. A default index holds none."""
    if not hasattr(table, "iloc") or is_default(index) or is_default(table.index):
        return table
    is_as_long = index.is_unique and len(index) == len(table)
    return (
        table.reindex(index) if is_as_long and index.isin(table.index).all() else table
    )


def refuse_other_edge_order(edges: pandas.Index, values: Any, name: str) -> None:
    """A sorted table of edges keeps its index, and a column from before the sort does too."""
    index = values.index if hasattr(values, "iloc") else edges
    if not index.equals(edges) and index.isin(edges).all() and edges.isin(index).all():
        raise ValueError(
            f"{name} has the index of the table of edges in another order. Take both from one "
            "table, or call .to_numpy() on it if its rows are in the order of the edges."
        )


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


def from_ends(
    ends: np.ndarray, first: pandas.Index, name: str
) -> tuple[np.ndarray, NodeNames]:
    """Numbers the ids of ``[2, edges]``: the ``first`` ones, which are the index of the
    table ``name``, and then the others as they come."""
    codes, ids = pandas.factorize(ends.T.ravel())
    if not _are_numbers(ids := as_index(ids)):
        merged, _ = pandas.factorize(ids.map(id_text))
        codes, ids = merged[codes], ids[np.unique(merged, return_index=True)[1]]
    places = NodeNames(first := as_index(first).unique()).places(ids)
    is_new = places < 0
    if len(first) and len(ids) and is_new.all():
        raise ValueError(
            f"The index of {name} holds no node. It has {listing(first)}, and the edges have "
            f"{listing(ids)}. Call .set_index() on it, or spell the ids alike."
        )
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
