"""The ways in which data sets hold their graphs and labels, each brought to one graph."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, Dataset
from torch_geometric.transforms import BaseTransform

from pyg_relprop.core.nodes import mask_of
from pyg_relprop.inputs.dataset.ids import data_by_position, joined_names
from pyg_relprop.inputs.dataset.splits import MASKS, PARTS, carried_splits, find_masks
from pyg_relprop.inputs.graphs.data import find_node_type, graphs_of, store_of
from pyg_relprop.inputs.graphs.joining import (
    AnyData,
    check_alike,
    join_graphs,
    with_plain_links,
)
from pyg_relprop.inputs.labels.targets import read_mask
from pyg_relprop.utils.torch_state import CPU

if TYPE_CHECKING:
    from pyg_relprop.tables.nodes import NodeNames

_SHARED_IDS = "cross_snapshot_node_id"  # GraphLand's.


@dataclass(frozen=True)
class GraphParts:
    """The training, the validation and the test graphs."""

    graphs: tuple[Sequence[AnyData], ...]
    name: str = "graphs"

    @staticmethod
    def are_in(given: object) -> bool:
        keys = set(given) if isinstance(given, Mapping) else set()
        return {"train", "test"} <= keys and len(keys - set(PARTS[1])) == 2

    @classmethod
    def of(cls, given: Mapping[str, Any], name: str = "graphs") -> "GraphParts":
        parts = tuple(
            [g for key in keys if key in given for g in _listed(given[key], key)]
            for keys in PARTS
        )
        if not (parts[0] and parts[2]):
            raise ValueError(
                "There must be training and test graphs. Pass some of both."
            )
        if set(map(id, parts[0])) & set(map(id, parts[2])):
            raise ValueError(
                "A training graph is a test graph too. For one graph with masks, pass "
                "that graph alone, with inductive=True."
            )
        return cls(parts, name)


class OneGraph(NamedTuple):
    """Where the layout is an inductive split, the ``later`` nodes are those that only
    the test graphs have. The nodes have ``names`` if pandas or networkx gave them any."""

    data: AnyData
    later: Tensor | None = None
    names: "NodeNames | None" = None


def one_graph(
    source: AnyData | Dataset | GraphParts, node_type: str | None
) -> OneGraph:
    if isinstance(source, AnyData):
        data, names = data_by_position(source)
        return OneGraph(_with_y(data), names=names)
    parts = source.graphs if isinstance(source, GraphParts) else [source]
    graphs = [graph for part in parts for graph in part]
    check_alike(graphs)
    if len(graphs) > 1 and all(_SHARED_IDS in graph for graph in graphs):
        return _last_snapshot(graphs)
    if len(graphs) == 1:
        data, _, names = one_graph(graphs[0], node_type)
        merged = MergeTypes()(data) if isinstance(data, Data) else data
        return OneGraph(merged, names=names)
    opened = [one_graph(graph, node_type) for graph in graphs]
    kind = find_node_type(opened[0].data, node_type)
    graphs = [with_plain_links(graph.data, kind) for graph in opened]
    names = joined_names([graph.names for graph in opened])
    if not isinstance(source, GraphParts):
        return OneGraph(join_graphs(graphs), names=names)
    places = [place for place, part in enumerate(parts) for _ in part]
    for graph, place in zip(graphs, places, strict=True):
        _mark_part(graph, kind, place)
    data = join_graphs(graphs)
    graph_of = torch.cat([store.batch.cpu() for store in data.node_stores])
    return OneGraph(data, graph_of >= places.index(2), names)


def _listed(given: Any, key: str) -> list[AnyData]:
    if isinstance(given, AnyData):
        return graphs_of(given) if isinstance(given, Batch) else [given]
    graphs = list(given) if isinstance(given, Dataset | Sequence) else [given]
    if not all(isinstance(graph, AnyData) for graph in graphs):
        raise TypeError(
            f"{key!r} must hold a Data object, or a list or data set of them."
        )
    return graphs


def _with_y(data: AnyData) -> AnyData:
    """PyG's ``Entities`` list the labels of each part beside its nodes."""
    if "y" in data or "train_y" not in data or len(data.node_stores) != 1:
        return data
    (store,) = (data := copy.copy(data)).node_stores
    store.y = data.train_y.new_full((store.num_nodes, *data.train_y.shape[1:]), -1)
    for part in (name for names in PARTS for name in names if f"{name}_y" in data):
        store[f"{part}_idx"] = getattr(data, f"{part}_idx")
        store.y[store[f"{part}_idx"]] = getattr(data, f"{part}_y")
    return data


def _last_snapshot(snapshots: Sequence[Data]) -> OneGraph:
    """Of a growing graph. Each snapshot's ``mask`` marks the nodes of its own part."""
    by_name = {snapshot["snapshot"]: snapshot for snapshot in snapshots}
    if set(by_name) != {"train", "val", "test"}:
        raise ValueError(
            "These graphs are snapshots that repeat their nodes. Pass all three: the "
            "training, the validation and the test snapshot."
        )
    data = copy.copy(by_name["test"])
    ids = data[_SHARED_IDS]
    for name, graph in by_name.items():
        data[f"{name}_mask"] = torch.isin(ids, graph[_SHARED_IDS][graph.mask])
    del data["mask"], data["snapshot"]
    return OneGraph(data, ~torch.isin(ids, by_name["val"][_SHARED_IDS]))


def _mark_part(graph: AnyData, kind: str | None, part: int) -> None:
    """A graph's nodes count for its part: those in its mask for that part, or else all."""
    store, stated = store_of(graph, kind), find_masks(graph, kind)[part]
    if "y" not in store:
        raise ValueError(
            f"A graph in {PARTS[part][0]!r} has no y. Give it labels, or -1."
        )
    for name in carried_splits(graph, kind) & set(store.keys()):
        del store[name]
    is_chosen = mask_of(read_mask(stated, store.num_nodes, CPU), store.num_nodes)
    for place, name in enumerate(MASKS):
        store[name] = is_chosen & (place == part)


class MergeTypes(BaseTransform):
    """One graph from OGB's typed one. The labelled type keeps its node numbers."""

    def forward(self, data: Data) -> Data:
        if "edge_index_dict" not in data:
            return data
        ((labelled, classes),) = data.y_dict.items()
        offsets, total = {}, 0
        for kind in sorted(data.num_nodes_dict, key=lambda kind: kind != labelled):
            offsets[kind], total = total, total + int(data.num_nodes_dict[kind])
        edges = [
            index + torch.tensor([[offsets[source]], [offsets[target]]])
            for (source, _, target), index in data.edge_index_dict.items()
        ]
        padding = (0, 0, 0, total - len(classes))
        y = torch.nn.functional.pad(classes, padding, value=-1)
        merged = Data(edge_index=torch.cat(edges, dim=1), y=y, num_nodes=total)
        counts = torch.tensor([int(data.num_nodes_dict[kind]) for kind in offsets])
        merged.node_type = torch.repeat_interleave(counts)
        sizes = torch.tensor([index.size(1) for index in edges])
        merged.edge_type = torch.repeat_interleave(sizes)
        merged._node_type_names = list(offsets)
        merged._edge_type_names = list(data.edge_index_dict)
        for name, by_type in (("x", "x_dict"), ("node_year", "node_year")):
            if labelled in getattr(data, by_type, {}):
                merged[name] = torch.nn.functional.pad(data[by_type][labelled], padding)
        return merged
