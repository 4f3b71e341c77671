import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, check_is_fitted
from torch_geometric.data import Data, HeteroData

from pyg_relprop.auto import AutoPropagate
from pyg_relprop.inputs.arrays import count_rows
from pyg_relprop.inputs.dataset.ids import data_by_position
from pyg_relprop.inputs.dataset.splits import carried_splits
from pyg_relprop.inputs.graphs.data import find_node_type, read_data, store_of
from pyg_relprop.inputs.graphs.edges import is_networkx
from pyg_relprop.tables import nodes
from pyg_relprop.tables.columns.naming import NODE, is_called
from pyg_relprop.tables.frames import ends_of
from pyg_relprop.tables.roles.ids import is_off_by_one


class NodeEstimator(BaseEstimator):
    """The graph is a parameter, so a splitter that splits ``X`` hides only labels."""

    def __init__(
        self,
        edges: Any = None,
        features: Any = None,
        *,
        weight: str | None = None,
        edge_type: str | None = None,
        undirected: bool = False,
        exclude: str | Iterable[str] = (),
        rounds: int | None = None,
        seed: int = 0,
    ) -> None:
        self.edges, self.features = edges, features
        self.weight, self.edge_type, self.undirected = weight, edge_type, undirected
        self.exclude, self.rounds, self.seed = exclude, rounds, seed

    def _fit(
        self, ids: Any, given: Any, rows: np.ndarray, titles: Any, **task: Any
    ) -> None:
        """``rows`` are the ``given`` labels as numbers, and ``titles`` name what they number."""
        check_consistent_length(ids, rows)
        data, names = self._graph()
        known = names.find(_column(ids), "X")
        _refuse_other_nodes(given, known, names)
        dtype = "f8" if "regression" in task else "f4"
        y = np.full((len(names.ids), *rows.shape[1:]), np.nan, dtype)
        y[known] = rows
        if len(clashes := known[(y[known] != rows).reshape(len(rows), -1).any(1)]):
            raise ValueError(f"Node {names.ids[clashes[0]]} has two labels. Keep one.")
        store_of(data, find_node_type(data, None)).y = y
        method = AutoPropagate(
            exclude=self.exclude, rounds=self.rounds, seed=self.seed, **task
        )
        self.model_ = method.fit(data)._as_read(
            names,
            class_names=tuple(map(str, titles)),
            file_flags={"undirected": bool(self.undirected)},
        )
        self.nodes_ = names.ids

    def _scores(self, ids: Any) -> np.ndarray:
        check_is_fitted(self)
        rows = nodes.NodeNames(self.nodes_).find(_column(ids), "X")
        return self.model_.scores.cpu().double().numpy()[rows]

    def _graph(self) -> tuple[Data | HeteroData, nodes.NodeNames]:
        """Without any label or mask."""
        features = _indexed(self.features)
        is_table = hasattr(features, "iloc")
        if isinstance(self.edges, Data | HeteroData):
            data, names = _without_splits(self.edges)
        elif is_networkx(self.edges):
            attribute = self.weight or "weight"
            ends, weight, names = nodes.from_networkx(self.edges, attribute)
            data = Data(edge_index=ends, edge_weight=weight, num_nodes=len(names.ids))
        else:
            numbers = pandas.RangeIndex(count_rows(features))
            data, names = self._from_table(features.index if is_table else numbers)
        if not hasattr(self.edges, "columns") and (self.undirected or self.edge_type):
            raise ValueError(
                "undirected and edge_type go with a table of edges. Leave them out."
            )
        if features is not None:
            if is_table and (names.places(features.index) < 0).all():
                raise ValueError(
                    "The index of features holds no node. Call .set_index() on it."
                )
            store = store_of(data, find_node_type(data, None))
            aligned = names.aligned(features, "features") if is_table else features
            store.x = aligned.reset_index(drop=True) if is_table else aligned
        return data, names

    def _from_table(self, first: pandas.Index) -> tuple[Data, nodes.NodeNames]:
        if not hasattr(self.edges, "columns"):
            raise TypeError(
                "edges must be a table of edges, a networkx graph or a Data object."
            )
        table = self.edges if hasattr(self.edges, "iloc") else self.edges.to_pandas()
        columns = {"edge_weight": self.weight, "edge_type": self.edge_type}
        columns = {key: columns[key] for key in columns if columns[key] is not None}
        if absent := [column for column in columns.values() if column not in table]:
            raise ValueError(
                f"edges has no column {absent[0]!r}. It has {list(table)}."
            )
        ids = ends_of(table.drop(columns=[*columns.values()]))
        ends, names = nodes.from_ends(ids, first, "features")
        _refuse_off_by_one(names.ids, len(first), ends)
        values = {name: table[column].to_numpy() for name, column in columns.items()}
        if self.undirected:
            ends, values = nodes.both_ways(ends, values)
        return Data(edge_index=ends, num_nodes=len(names.ids), **values), names


def _refuse_other_nodes(y: Any, known: np.ndarray, names: nodes.NodeNames) -> None:
    """scikit-learn pairs rows by position. An index of numbers may just count those."""
    if hasattr(y, "iloc") and y.index.inferred_type == "string":
        places = names.places(y.index)
        if (places >= 0).all() and (places != known).any():
            raise ValueError(
                "The index of y names other nodes than X does in the same rows. Pass "
                "y.loc[X], or y.to_numpy() if its rows follow X."
            )


def _refuse_off_by_one(ids: pandas.Index, count: int, ends: np.ndarray) -> None:
    """The first ``count`` of the ``ids`` have features, and the ``ends`` index all."""
    if ids.dtype.kind != "i" or len(ids) <= count:
        return
    is_spare = ~np.isin(np.arange(count), ends)
    if is_off_by_one(ids[:count].to_numpy(), is_spare, ids[count:]):
        raise ValueError(
            "Of the edges and the features, one counts the nodes from 0 and the other from "
            "1. Index features by the ids of the edges."
        )


def _without_splits(
    given: Data | HeteroData,
) -> tuple[Data | HeteroData, nodes.NodeNames]:
    data, kind = copy.copy(given), find_node_type(given, None)
    if kind is None and isinstance(data, HeteroData):
        raise ValueError("Mark the node type to predict, as in data[type].y = labels.")
    for name in carried_splits(data, kind):
        del (data[kind] if kind and name in data[kind] else data)[name]
    data, names = data_by_position(data)
    if names and names.are_stated:
        return data, names
    found = read_data(data)
    start, stop = found.labelled or (0, found.graph.num_nodes)
    return data, nodes.NodeNames.of_rows(stop - start)


def _indexed(features: Any) -> Any:
    """A table that has its ids in a column, as Arrow's must, is indexed by that."""
    if hasattr(features, "to_pandas"):
        features = features.to_pandas()
    if not hasattr(features, "columns") or not nodes.is_default(features.index):
        return features
    named = [name for name in features.columns if is_called(str(name), NODE)]
    return features.set_index(named[0]) if len(named) == 1 else features


def _column(ids: Any) -> Any:
    shape = getattr(ids, "shape", (len(ids),))
    if shape[1:] not in ((), (1,)):
        raise ValueError(
            f"X has shape {list(shape)}, but must be one column of node ids."
        )
    return np.asarray(ids).ravel() if shape[1:] else ids
