"""Turns a ``Data`` object, or a list or a batch of them, into the arguments of one call."""

from collections.abc import Sequence, Set
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Dataset, HeteroData

from pyg_relprop.core.nodes import mask_of
from pyg_relprop.core.signature import Signature
from pyg_relprop.inputs.arrays import as_dense, count_rows
from pyg_relprop.inputs.dataset.ids import joined_names
from pyg_relprop.inputs.dataset.layouts import one_graph
from pyg_relprop.inputs.dataset.splits import (
    PARTS,
    SplitFinder,
    carried_splits,
    find_masks,
)
from pyg_relprop.inputs.graphs.data import store_of
from pyg_relprop.inputs.graphs.joining import (
    AnyData,
    check_alike,
    join_graphs,
    join_rows,
    with_plain_links,
)
from pyg_relprop.inputs.labels.targets import read_mask
from pyg_relprop.inputs.labels.values import as_floats
from pyg_relprop.utils.errors import listing
from pyg_relprop.utils.torch_state import CPU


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
    check_alike(listed)
    dataset = graphs if isinstance(graphs, Dataset) and len(listed) == 1 else None
    sources = listed if dataset is None else [dataset]
    opened = [one_graph(source, None) for source in sources]
    listed = [graph.data for graph in opened]
    kind = _labelled_type(listed, like)
    parts = [with_plain_links(graph, kind) for graph in listed]
    sizes = [store_of(part, kind).num_nodes for part in parts]
    found: dict[str, Any] = {"y": None}
    if "y" not in replaced:
        masks = [find_masks(graph, kind, dataset) for graph in listed]
        found = _labels(listed, kind, sizes, masks, learns)
    if like is None and found["y"] is None:
        raise ValueError("None of the graphs has y. Give them labels to learn from.")
    is_read = {
        "x": like is None or like.node_layouts,
        "edge_attr": like is None or like.edge_layouts,
        "edge_type": kind is None and (like is None or like.edge_types),
    }
    read = [name for name in is_read if is_read[name] and name not in replaced]
    for store in (store for part in parts for store in part.stores):
        for name in set(store) - {*read, "num_nodes", "edge_index", "edge_weight"}:
            del store[name]
    data = join_graphs(parts)
    found["node_names"] = joined_names([graph.names for graph in opened])
    if kind is not None:
        data[kind].y = torch.empty(sum(sizes))  # Marks the type that is predicted.
        found |= {name: data.collect(name, True) or None for name in read}
        return found | {"edge_index": data}
    found |= {name: getattr(data, name, None) for name in read}
    if "edge_type" in data and (keys := getattr(data, "_edge_type_names", ())):
        import pandas

        codes, names = data.edge_type.cpu().numpy(), ["__".join(key) for key in keys]
        found["edge_type"] = pandas.Categorical.from_codes(codes, names)
    found["num_nodes"] = sum(sizes)
    return found | {"edge_index": data.edge_index, "edge_weight": data.edge_weight}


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
        y = getattr(store_of(graph, kind), "y", None) if is_read else None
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
    y = _with_gaps(ys, sizes)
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


def _with_gaps(ys: Sequence[Any], sizes: Sequence[int]) -> Any:
    """The labels of a graph whose ``y`` is ``None`` are unknown."""
    if len(ys) == 1:
        return ys[0]
    y = join_rows([y for y in ys if y is not None], "y")
    has_y = torch.tensor([y is not None for y in ys])
    is_given = has_y.repeat_interleave(torch.tensor(sizes))
    if is_given.all():
        return y
    if not torch.is_tensor(y):
        whole = y.set_axis(is_given.nonzero()[:, 0].numpy()).reindex(range(sum(sizes)))
        return whole.reset_index(drop=True)
    y = as_floats(as_dense(y, "y"))
    whole = y.new_full((len(is_given), *y.shape[1:]), torch.nan)
    whole[is_given.to(y.device)] = y
    return whole


def _as_mask(part: Any, size: int) -> Tensor:
    return mask_of(read_mask([] if part is None else part, size, CPU), size)
