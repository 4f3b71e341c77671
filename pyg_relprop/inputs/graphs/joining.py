"""Joins a list or a batch of ``Data`` objects into the arguments of one call."""

from collections.abc import Sequence, Set
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, Dataset, HeteroData

from pyg_relprop.core.signature import Signature
from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.dataset.splits import find_masks
from pyg_relprop.inputs.features.blocks import join_features
from pyg_relprop.inputs.graphs.data import DEFAULT_WEIGHT, edge_lists, read_data
from pyg_relprop.inputs.labels.targets import names_of, read_mask, read_y

AnyData: TypeAlias = Data | HeteroData


def holds_graphs(value: object) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, AnyData | Dataset)


def arguments_of(
    graphs: Any, like: Signature | None, replaced: Set[str]
) -> dict[str, Any]:
    """The rows of the graphs follow each other, as in a ``Batch``.

    A fit learns from all labels of a graph that has no masks. A model that was fitted
    ``like`` this sees only the labels in a ``train_mask``, and only the attributes
    that it knows. Those that are ``replaced`` are not read.
    """
    listed = [graphs] if isinstance(graphs, AnyData) else list(graphs)
    if len({isinstance(graph, HeteroData) for graph in listed}) != 1:
        raise ValueError("Pass at least one graph, and only Data or only HeteroData.")
    kind = _labelled_type(listed, like)
    parts = [_plain(graph, kind) for graph in listed]
    sizes = [_store(part, kind).num_nodes for part in parts]
    found: dict[str, Any] = (
        {"y": None}
        if "y" in replaced
        else _labels(listed, kind, sizes, is_fit=like is None)
    )
    links = parts[0] if len(parts) == 1 else Batch.from_data_list(_made_alike(parts))
    for name, is_wanted in (
        ("x", like is None or like.node_layouts),
        ("edge_attr", like is None or like.edge_layouts),
    ):
        found[name] = (
            _features(listed, name) if is_wanted and name not in replaced else None
        )
    if kind is not None:
        links[kind].y = torch.empty(sum(sizes))  # Marks the type that is predicted.
        return found | {"edge_index": links}
    if like is None or like.edge_types:
        types = _all_or_none(listed, "edge_type")
        found["edge_type"] = types and torch.cat(
            [as_dense(t, "edge_type") for t in types]
        )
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
    for name, (start, stop) in (
        found.spans or {"": (0, found.graph.num_nodes)}
    ).items():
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
    for graph in graphs:
        for kind in node_types:
            graph[kind].num_nodes = graph[kind].get("num_nodes", 0)
        for key in dict.fromkeys(store._key for store in stores):
            own = _store(graph, key)
            if "edge_index" not in own:
                own.edge_index = stores[0].edge_index[:, :0]
            if key in weighted and "edge_weight" not in own:
                own.edge_weight = weighted[key].new_ones(own.edge_index.size(1))
    return graphs


def _labels(
    graphs: Sequence[AnyData], kind: str | None, sizes: Sequence[int], is_fit: bool
) -> dict[str, Any]:
    ys: list[Tensor | None] = []
    masks, names = [], set()
    for number, (graph, size) in enumerate(zip(graphs, sizes, strict=True)):
        given, parts = getattr(_store(graph, kind), "y", None), find_masks(graph, kind)
        is_used = given is not None and (is_fit or parts[0] is not None)
        ys.append(y := read_y(given) if is_used else None)
        names |= {names_of(given)} if is_used else set()
        if y is not None and len(y) != size:
            raise ValueError(
                f"Graph {number} has {size} nodes, but its y has {len(y)} rows. Give it "
                "a label, or -1, for each node."
            )
        train, val, test = (_as_mask(part, size) & is_used for part in parts)
        if parts[0] is None and is_used:
            train = ~val & ~test
        masks.append(torch.stack([train, val & is_fit]))
    like = next((y for y in ys if y is not None), None)
    if like is None:
        if is_fit:
            raise ValueError(
                "None of the graphs has y. Give them labels to learn from."
            )
        return {"y": None}
    filled = [
        like.new_zeros(size, *like.shape[1:]) if y is None else y
        for y, size in zip(ys, sizes, strict=True)
    ]
    if len({y.shape[1:] for y in filled}) > 1 or len(names) > 1:
        raise ValueError(
            "The y of the graphs differ in their columns or categories. Make them alike."
        )
    (train, val), joined = torch.cat(masks, dim=1), torch.cat(filled)
    if categories := names.pop():
        import pandas

        joined = pandas.Categorical.from_codes(joined.numpy(), categories)
    return {
        "y": joined,
        "mask": train,
        "val_mask": val if val.any() else None,
    }


def _as_mask(part: ArrayLike | None, size: int) -> Tensor:
    mask = torch.zeros(size, dtype=torch.bool)
    return (
        mask
        if part is None
        else mask.index_fill_(0, read_mask(part, size, mask.device), True)
    )


def _features(graphs: Sequence[AnyData], name: str) -> ArrayLike | None:
    if not isinstance(graphs[0], HeteroData):
        parts = _all_or_none(graphs, name)
        return parts and join_features(parts, name)
    keys = dict.fromkeys(key for graph in graphs for key in graph.collect(name, True))
    joined = {}
    for key in keys:
        stores = [g[key] for g in graphs if key in (*g.node_types, *g.edge_types)]
        joined[key] = join_features(_all_or_none(stores, name) or (), name)
    return joined or None


def _all_or_none(stores: Sequence[Any], name: str) -> list[ArrayLike] | None:
    values = [getattr(store, name, None) for store in stores]
    if len({value is None for value in values}) > 1:
        raise ValueError(
            f"Only some of the graphs have {name}. Give it to all, or to none."
        )
    return None if values[0] is None else values
