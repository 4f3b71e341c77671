"""Graphs and labels that go by names: tables of edges, networkx graphs and dictionaries."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
import torch

from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.columns.naming import ENDS, is_called


def table_edges(table: Any) -> torch.Tensor:
    """The ends have the names that they have in a file, or else are the only two columns."""
    titles = list(getattr(table, "column_names", table.columns))
    ends = [[k for k in titles if is_called(str(k), own)] for own in ENDS.values()]
    others = [title for title in titles if title not in ends[0] + ends[1]]
    if len(titles) == 2:
        ends = [own or [others.pop(0)] if others else own for own in ends]
    if [len(own) for own in ends] != [1, 1]:
        if len(table) == 2 and not any(ends):
            return as_dense(table, "edge_index")
        raise ValueError(
            f"The table of edges has the columns {', '.join(map(repr, titles[:12]))}. "
            "Call one 'source' and one 'target'."
        )
    if len(set(titles)) < len(titles):
        raise ValueError("The table of edges repeats a column's name. Rename one.")
    if others:
        warnings.warn(
            f"Every row of the table is an edge, and its column {others[0]!r} is not "
            "read. Pass weights as edge_weight, and only the two ends as the graph.",
            stacklevel=2,
        )
    return torch.stack([as_dense(table[own], "edge_index") for (own,) in ends])


def is_networkx(value: object) -> bool:
    return hasattr(value, "is_multigraph") and hasattr(value, "nodes")


def node_rows(graph: Any) -> dict[object, int]:
    """Nodes that are called 0, 1, 2 and so on keep their numbers. Others count in order."""
    rows = {node: row for row, node in enumerate(graph)}
    if rows.keys() != set(range(len(rows))):
        return rows
    if any(node != row for node, row in rows.items()):
        warnings.warn(
            "The networkx graph lists its nodes out of order. Row i is taken as node i, "
            "and not as the i-th of list(graph).",
            stacklevel=2,
        )
    return {node: int(node) for node in rows}


def networkx_edges(graph: Any) -> torch.Tensor:
    """In the order of ``graph.edges``, and then reversed if the graph is undirected."""
    rows = node_rows(graph)
    pairs = [(rows[source], rows[target]) for source, target in graph.edges()]
    index = torch.tensor(pairs, dtype=torch.long).reshape(-1, 2).T
    return index if graph.is_directed() else torch.cat([index, index.flip(0)], dim=1)


def is_by_node(y: object) -> bool:
    """A dictionary of arrays has one for each node type. SciPy's DOK matrices are none."""
    if not isinstance(y, Mapping) or scipy.sparse.issparse(y):
        return False
    return not any(getattr(k, "ndim", 0) or isinstance(k, list) for k in y.values())


def label_column(y: Mapping, graph: object, count: int) -> ArrayLike:
    """One row a node, of at least ``count``. Names of classes are numbered as they sort."""
    import pandas

    rows = node_rows(graph) if is_networkx(graph) else None
    places: list[Any] = [node if rows is None else rows.get(node) for node in y]
    for node, place in zip(y, places, strict=True):
        if not isinstance(place, int | np.integer) or place < 0:
            raise ValueError(
                f"y has a label for {node!r}, which is no node of the graph. Use the "
                "nodes' numbers from 0, or a networkx graph and its names."
            )
    values = [k.item() if hasattr(k, "item") else k for k in y.values()]
    column: list[Any] = [None] * max(count, 1 + max(places, default=-1))
    for place, value in zip(places, values, strict=True):
        column[place] = value
    has_names = any(isinstance(value, str) for value in values)
    return pandas.Series(column, dtype="category") if has_names else column
