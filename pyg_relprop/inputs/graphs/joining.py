"""Joins graphs as a ``Batch`` does, but matches their columns, classes and types by name."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any, TypeAlias

import torch
from torch_geometric.data import Batch, Data, HeteroData

from pyg_relprop.inputs.arrays import as_dense, as_tensor, has_names
from pyg_relprop.inputs.features.blocks import kind_of_table
from pyg_relprop.inputs.graphs.data import (
    DEFAULT_WEIGHT,
    edge_lists,
    read_data,
    store_of,
)

AnyData: TypeAlias = Data | HeteroData
_BY_NAME = "x", "y", "edge_attr", "edge_type"


def check_alike(graphs: Sequence[AnyData]) -> None:
    kind = HeteroData if graphs and isinstance(graphs[0], HeteroData) else Data
    if not graphs or not all(isinstance(graph, kind) for graph in graphs):
        raise ValueError(
            "Pass at least one graph, and only Data or only HeteroData, as in "
            "Data(edge_index=edges, y=labels)."
        )


def with_plain_links(graph: AnyData, kind: str | None) -> AnyData:
    """A copy with its node counts and checked links in forms that PyG can join."""
    found, plain = read_data(graph, node_type=kind), copy.copy(graph)
    spans = found.spans or {"": (0, found.graph.num_nodes)}
    for name, (start, stop) in spans.items():
        store_of(plain, name).num_nodes = stop - start
    for key, edges in edge_lists(graph, DEFAULT_WEIGHT).items():
        store_of(plain, key).edge_index = edges.index.long()
        if edges.weight is not None:
            store_of(plain, key).edge_weight = as_dense(edges.weight, DEFAULT_WEIGHT)
    return plain


def join_graphs(graphs: Sequence[AnyData]) -> AnyData:
    """It uses up copies from :func:`with_plain_links`."""
    if len(graphs) == 1:
        return graphs[0]
    types = {name: _number_alike(graphs, name) for name in ("node_type", "edge_type")}
    by_type, rows = defaultdict(list), {}
    for store in filter(len, chain.from_iterable(graph.stores for graph in graphs)):
        by_type[store._key].append(store)
    for key, stores in by_type.items():
        for name in sorted(set(chain(*stores)) - {DEFAULT_WEIGHT}):
            if not all(name in store for store in stores):
                raise ValueError(
                    f"Only some of the graphs have {name}. Give it to all, or to none."
                )
            if name in _BY_NAME:
                rows[key, name] = join_rows([store.pop(name) for store in stores], name)
    _add_missing_types(graphs)
    batch = Batch.from_data_list(graphs)
    for (key, name), value in rows.items():
        store_of(batch, key)[name] = value
    for name in filter(types.get, types):
        setattr(batch, f"_{name}_names", types[name])
    return batch


def join_rows(parts: Sequence[Any], name: str) -> Any:
    """Tables and names become pandas data, so that they are read as one."""
    forms = {(has_names(part), _titles(part)) for part in parts}
    is_not_numeric = {*map(kind_of_table, parts)} == {(True, False)}
    if len(forms) > 1:
        raise _unalike(name)
    if any(*forms) or is_not_numeric:
        import pandas

        tables = (p.to_pandas() if hasattr(p, "to_pandas") else p for p in parts)
        frames = [t if hasattr(t, "iloc") else pandas.Series(t) for t in tables]
        return pandas.concat(frames, ignore_index=True)
    tensors = [torch.atleast_1d(as_tensor(part, name)) for part in parts]
    if any(tensor.layout != torch.strided for tensor in tensors):
        tensors = [tensor.to_sparse_coo() for tensor in tensors]
    if len({tensor.shape[1:] for tensor in tensors}) > 1:
        raise _unalike(name)
    return torch.cat(tensors)


def _titles(table: Any) -> frozenset[object]:
    return frozenset(getattr(table, "column_names", getattr(table, "columns", ())))


def _unalike(name: str) -> ValueError:
    return ValueError(
        f"The {name} of the graphs differ in their columns or categories. Make them alike."
    )


def _number_alike(graphs: Sequence[AnyData], name: str) -> list:
    """``to_homogeneous`` numbers the types in each graph's own order, and leaves their names."""
    lists = [getattr(g, f"_{name}_names", []) for g in graphs if name in g]
    if not any(lists) or len(lists) < len(graphs):
        return []
    if not all(lists):
        raise _unalike(name)
    names = list(dict.fromkeys(chain(*lists)))
    for graph, listed in zip(graphs, lists, strict=True):
        graph[name] = graph[name].new_tensor([*map(names.index, listed)])[graph[name]]
    return names


def _add_missing_types(graphs: Sequence[AnyData]) -> None:
    """PyG would join only the types and the weights that the first graph has."""
    node_types = dict.fromkeys(s._key for g in graphs for s in g.node_stores if s._key)
    stores = [s for graph in graphs for s in graph.edge_stores if "edge_index" in s]
    weighted = {s._key: s.edge_weight for s in stores if "edge_weight" in s}
    keys = dict.fromkeys(store._key for store in stores)
    for graph in graphs:
        for kind in node_types:
            graph[kind].num_nodes = graph[kind].get("num_nodes", 0)
        for key in keys:
            holder = store_of(graph, key)
            if "edge_index" not in holder:
                holder.edge_index = stores[0].edge_index[:, :0]
            if key in weighted and "edge_weight" not in holder:
                holder.edge_weight = weighted[key].new_ones(holder.edge_index.size(1))
