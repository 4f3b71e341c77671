"""Graphs and labels that go by names: networkx graphs and dictionaries."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from pyg_relprop.inputs.arrays import ArrayLike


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
