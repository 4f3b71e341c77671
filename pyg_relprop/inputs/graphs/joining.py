"""Joins a list or a batch of ``Data`` objects into the arguments of one call."""

from collections.abc import Sequence, Set
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, Dataset, HeteroData

from pyg_relprop.core.nodes import mask_of
from pyg_relprop.core.signature import Signature
from pyg_relprop.inputs.arrays import as_dense, count_rows, is_text, names_of
from pyg_relprop.inputs.dataset.layouts import one_graph
from pyg_relprop.inputs.dataset.splits import (
    PARTS,
    SplitFinder,
    carried_splits,
    find_masks,
)
from pyg_relprop.inputs.features.blocks import join_features
from pyg_relprop.inputs.graphs.data import DEFAULT_WEIGHT, edge_lists, read_data
from pyg_relprop.inputs.labels.targets import read_mask
from pyg_relprop.utils.errors import listing
from pyg_relprop.utils.torch_state import CPU

AnyData: TypeAlias = Data | HeteroData


def holds_graphs(value: object) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, AnyData | Dataset)


def arguments_of(
    graphs: Any, like: Signature | None, replaced: Set[str], learns: bool
) -> dict[str, Any]:
    """The rows of the graphs follow each other, as in a ``Batch``.

    A call that ``learns`` gets all labels of a graph that has no masks, and any other only those
    in a ``train_mask``. A model that was fitted ``like`` this gets only the attributes that it
    knows. Those that are ``replaced`` are not read.
    """
    listed = [graphs] if isinstance(graphs, AnyData) else list(graphs)
    if len({isinstance(graph, HeteroData) for graph in listed}) != 1:
        raise ValueError("Pass at least one graph, and only Data or only HeteroData.")
    dataset = graphs if isinstance(graphs, Dataset) and len(listed) == 1 else None
    sources = listed if dataset is None else [dataset]
    listed = [one_graph(source, None).data for source in sources]
    kind = _labelled_type(listed, like)
    parts = [_plain(graph, kind) for graph in listed]
    sizes = [_store(part, kind).num_nodes for part in parts]
    found: dict[str, Any] = {"y": None}
    if "y" not in replaced:
        masks = [find_masks(graph, kind, dataset) for graph in listed]
        found = _labels(listed, kind, sizes, masks, learns)
    if like is None and found["y"] is None:
        raise ValueError("None of the graphs has y. Give them labels to learn from.")
    links = parts[0] if len(parts) == 1 else Batch.from_data_list(_made_alike(parts))
    if (like is None or like.node_layouts) and "x" not in replaced:
        found["x"] = _features(listed, "x")
    if (like is None or like.edge_layouts) and "edge_attr" not in replaced:
        found["edge_attr"] = _features(listed, "edge_attr")
    if kind is not None:
        links[kind].y = torch.empty(sum(sizes))  # Marks the type that is predicted.
        return found | {"edge_index": links}
    if like is None or like.edge_types:
        found["edge_type"] = _edge_types(listed)
    found["num_nodes"] = sum(sizes)
    return found | {"edge_index": links.edge_index, "edge_weight": links.edge_weight}


def _store(graph: AnyData, kind: object) -> Any:
    return graph[kind] if kind else graph


def _labelled_type(graphs: Sequence[AnyData], like: Signature | None) -> str | None:
    if not isinstance(graphs[0], HeteroData):
        return None
    kinds = {like.labelled_type} if like and like.labelled_type else set()
    kinds = kinds or {kind for graph in graphs for kind in graph.collect("y", True)}
    if len(kinds) != 1 or not all(kinds <= set(graph.node_types) for graph in graphs):
        raise ValueError(
            "The labels must belong to one node type, which every graph has. Found: "
            f"{', '.join(sorted(kinds)) or 'none'}. Set y on that type alone."
        )
    return kinds.pop()


def _plain(graph: AnyData, kind: str | None) -> AnyData:
    """Its node counts and links alone, checked, in forms that PyG can join."""
    plain = HeteroData() if kind else Data()
    found = read_data(graph, node_type=kind)
    spans = found.spans or {"": (0, found.graph.num_nodes)}
    for name, (start, stop) in spans.items():
        _store(plain, name).num_nodes = stop - start
    for key, edges in edge_lists(graph, DEFAULT_WEIGHT).items():
        store = plain if key is None else plain[key]
        store.edge_index = edges.index.long()
        if edges.weight is not None:
            store.edge_weight = as_dense(edges.weight, "edge_weight")
    return plain


def _made_alike(graphs: list[AnyData]) -> list[AnyData]:
    """PyG would join only the types and the weights that the first graph has."""
    node_types = dict.fromkeys(s._key for g in graphs for s in g.node_stores if s._key)
    stores = [store for graph in graphs for store in graph.edge_stores]
    weighted = {s._key: s.edge_weight for s in stores if "edge_weight" in s}
    keys = dict.fromkeys(store._key for store in stores)
    for graph in graphs:
        for kind in node_types:
            graph[kind].num_nodes = graph[kind].get("num_nodes", 0)
        for key in keys:
            holder = _store(graph, key)
            if "edge_index" not in holder:
                holder.edge_index = stores[0].edge_index[:, :0]
            if key in weighted and "edge_weight" not in holder:
                holder.edge_weight = weighted[key].new_ones(holder.edge_index.size(1))
    return graphs


def _labels(
    graphs: Sequence[AnyData],
    kind: str | None,
    sizes: Sequence[int],
    masks: Sequence[list],
    learns: bool,
) -> dict[str, Any]:
    ys, marks = [], []
    for number, (graph, parts) in enumerate(zip(graphs, masks, strict=True)):
        size, is_read = sizes[number], learns or parts[0] is not None
        y = getattr(_store(graph, kind), "y", None) if is_read else None
        if y is not None and count_rows(y) != size:
            raise ValueError(
                f"Graph {number} has {size} nodes, but its y has {count_rows(y)} rows. Give it "
                "a label, or -1, for each node."
            )
        train, val, test = (_as_mask(part, size) & (y is not None) for part in parts)
        if parts[0] is None and y is not None:
            _refuse_other_masks(graph, kind)
            train = ~val & ~test
        ys.append(y)
        marks.append(torch.stack([train, val & learns]))
    if all(y is None for y in ys):
        return {"y": None}
    train, val = torch.cat(marks, dim=1)
    y = _joined(ys, sizes, "y")
    return {"y": y, "mask": train, "val_mask": val if val.any() else None}


def _refuse_other_masks(graph: AnyData, kind: str | None) -> None:
    finder = SplitFinder(graph, kind)
    for names in PARTS:
        finder.find(names)
    if others := sorted(carried_splits(graph, kind) - finder.used):
        raise ValueError(
            f"The graph has {listing(others)} but no train_mask, so its test labels could be "
            "learned. Set train_mask, or delete that attribute if it is no split."
        )


def _joined(columns: Sequence[Any], sizes: Sequence[int], name: str) -> Any:
    """Names stay names, so that the graphs may list them in any order. ``None`` is a gap."""
    given = [column for column in columns if column is not None]
    pairs = zip(columns, sizes, strict=True)
    is_named = [is_text(v) or bool(names_of(v)) or hasattr(v, "columns") for v in given]
    if len(columns) == 1:
        return given[0]
    if all(is_named):
        import pandas

        def table(column: Any) -> Any:
            return column if hasattr(column, "iloc") else pandas.Series(column)

        gap = table(given[0]).iloc[:0].reset_index(drop=True)
        parts = [gap.reindex(range(n)) if v is None else table(v) for v, n in pairs]
        return pandas.concat(parts, ignore_index=True)
    if any(is_named) or len({as_dense(value, name).shape[1:] for value in given}) > 1:
        raise ValueError(
            f"The {name} of the graphs differ in their columns or categories. Make them alike."
        )
    first = as_dense(given[0], name)
    rows = (first.new_zeros(n, *first.shape[1:]) if v is None else v for v, n in pairs)
    return torch.cat([as_dense(part, name) for part in rows])


def _edge_types(graphs: Sequence[AnyData]) -> Any:
    """With the names that ``to_homogeneous`` leaves, since its numbers follow their order."""
    if (types := _all_or_none(graphs, "edge_type")) is None:
        return None
    for place, graph in enumerate(graphs):
        if names := ["__".join(key) for key in getattr(graph, "_edge_type_names", ())]:
            import pandas

            codes = types[place].cpu().numpy()
            types[place] = pandas.Categorical.from_codes(codes, names)
    return _joined(types, list(map(count_rows, types)), "edge_type")


def _as_mask(part: Any, size: int) -> Tensor:
    return mask_of(read_mask([] if part is None else part, size, CPU), size)


def _features(graphs: Sequence[AnyData], name: str) -> Any:
    if not isinstance(graphs[0], HeteroData):
        parts = _all_or_none(graphs, name)
        return parts and join_features(parts, name)
    keys = dict.fromkeys(key for graph in graphs for key in graph.collect(name, True))
    joined = {}
    for key in keys:
        stores = [g[key] for g in graphs if key in (*g.node_types, *g.edge_types)]
        joined[key] = join_features(_all_or_none(stores, name) or (), name)
    return joined or None


def _all_or_none(stores: Sequence[Any], name: str) -> list[Any] | None:
    values = [getattr(store, name, None) for store in stores]
    if len({value is None for value in values}) > 1:
        raise ValueError(
            f"Only some of the graphs have {name}. Give it to all, or to none."
        )
    return None if values[0] is None else values
