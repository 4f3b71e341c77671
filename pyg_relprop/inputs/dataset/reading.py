"""From a data set or a ``Data`` object to a checked graph."""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, Dataset, HeteroData
from torch_geometric.transforms import BaseTransform

from pyg_relprop.core.features import Block, EdgeBlock, Features, Unread, mean_of_edges
from pyg_relprop.core.graph import Graph, Types
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Cohorts
from pyg_relprop.inputs.arrays import ArrayLike, as_tensor, count_rows
from pyg_relprop.inputs.cohorts import read_cohorts
from pyg_relprop.inputs.dataset.splits import Split, make_split, read_parts
from pyg_relprop.inputs.features.blocks import as_features, read_block
from pyg_relprop.inputs.features.further import Further
from pyg_relprop.inputs.graphs.data import DataGraph, find_node_type, read_data
from pyg_relprop.inputs.graphs.edges import read_edge_list
from pyg_relprop.inputs.graphs.listing import Listing
from pyg_relprop.inputs.labels.targets import read_truth, read_y
from pyg_relprop.inputs.labels.values import read_values, refuse_names
from pyg_relprop.inputs.limits import check_score_size
from pyg_relprop.linalg.devices import working_dtype

_OGB_COHORTS = {"time": "node_year", "groups": "node_species"}


@dataclass(frozen=True)
class LabelledGraph:
    """A checked data set."""

    graph: Graph
    labels: Labels
    features: Features
    splits: list[Split]
    cohorts: Cohorts = field(default_factory=dict)


Source: TypeAlias = Data | HeteroData | Dataset | LabelledGraph


def read_dataset(
    source: Source,
    *,
    node_type: str | None = None,
    multilabel: bool | None = None,
    regression: bool = False,
    own_splits: bool = True,
    device: torch.device | None = None,
    needs_labels: bool = True,
) -> LabelledGraph:
    if isinstance(source, LabelledGraph):
        return source
    data = _one_graph(source) if isinstance(source, Dataset) else source
    node_type = find_node_type(data, node_type)
    given = getattr(data if node_type is None else data[node_type], "y", None)
    if regression:
        refuse_names(given)
    y = None if given is None else read_y(given).to(device)
    found = read_data(data, node_type=node_type, device=None if y is None else y.device)
    graph = found.graph
    start, stop = found.labelled or (0, graph.num_nodes)
    if y is None or len(y) != stop - start:
        name = "data.y" if node_type is None else f"data[{node_type!r}].y"
        raise ValueError(
            f"{name} must hold a label, or -1, for each of the {stop - start} nodes."
            + (" In HeteroData, set it on one node type." if y is None else "")
        )
    if regression:
        labels: Labels = read_values(y, None, is_part=not needs_labels)
    else:
        labels = read_truth(y, None, multilabel, is_part=not needs_labels)
    dtype = working_dtype(graph.dtype or torch.float32, y.device)
    dtype = labels.dtype if regression else dtype
    labels = replace(
        labels, index=labels.index + start, num_nodes=graph.num_nodes, dtype=dtype
    )
    check_score_size(graph.num_nodes, labels.num_classes, dtype, y.device)

    if isinstance(data, Data):
        _add_types(data, found, labels)

    splits = []
    if own_splits:
        with warnings.catch_warnings():  # OGB's, about arrays that nobody writes to.
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            stated = getattr(source, "get_idx_split", lambda: None)()
        for parts in read_parts(data, node_type, stated, y):
            shifted = tuple(None if part is None else part + start for part in parts)
            splits.append(make_split(labels, shifted))
    features = _features(data, found, is_ogb(source))
    if isinstance(data, Data):
        features = replace(features, further=Further(data.to_dict(), labels).harmless)
    store = data if node_type is None else data[node_type]
    of_ogb = {name: getattr(store, own, None) for name, own in _OGB_COHORTS.items()}
    usable = {k: own for k, own in of_ogb.items() if count_rows(own) == len(y)}
    cohorts = read_cohorts(usable, graph, torch.arange(start, stop))
    return LabelledGraph(graph, labels, features, splits, cohorts)


def _add_types(data: Data, found: DataGraph, labels: Labels) -> None:
    """Of merged data. The names are those that ``to_homogeneous`` leaves."""
    graph, types = found.graph, getattr(data, "node_type", None)
    if isinstance(types, Tensor) and types.shape == (labels.num_nodes,):
        types = types.to(labels.device)
        is_labelled = torch.isin(types, types[labels.index].unique())
        graph.labelled_type = is_labelled.nonzero()[:, 0]
        graph.node_types = Types.of(
            types, "type", getattr(data, "_node_type_names", ())
        )
    if "edge_type" in data:
        names = [key[1] for key in getattr(data, "_edge_type_names", ())]
        try:
            read = found.listings[None].read_types(data.edge_type, names)
            graph.edge_types = replace(read, numbers=read.numbers.to(graph.device))
        except (TypeError, ValueError) as error:  # Most rows have no use for it.
            warnings.warn(f"No row uses the edge types: {error}", stacklevel=2)


def is_ogb(source: object) -> bool:
    name = str(getattr(source, "name", ""))
    return hasattr(source, "eval_metric") and name.startswith("ogbn-")


def _one_graph(dataset: Dataset) -> Data | HeteroData:
    graphs = list(dataset)
    if len(graphs) > 1:
        return Batch.from_data_list([_with_tensors(graph) for graph in graphs])
    return MergeTypes()(graphs[0]) if isinstance(graphs[0], Data) else graphs[0]


def _with_tensors(data: Data | HeteroData) -> Data | HeteroData:
    """PyG joins only tensors into a batch."""
    data = copy.copy(data)
    for store in data.stores:
        for name in {"x", "y", "edge_weight"} & set(store):
            store[name] = as_tensor(store[name], name)
        if "edge_index" in store and not torch.is_tensor(store.edge_index):
            edges = read_edge_list(store.edge_index)
            store.edge_index = edges.index
            if edges.weight is not None:
                store.edge_weight = edges.weight
    return data


def _features(
    data: Data | HeteroData, found: DataGraph, average_edges: bool
) -> Features:
    size, of_edges = found.graph.num_nodes, list(_edge_blocks(data, found))
    given = data.collect("x", True) if isinstance(data, HeteroData) else {"": data.x}
    is_averaged = bool(of_edges) and all(x is None for x in given.values())
    if average_edges and is_averaged and isinstance(data, Data):
        # As OGB's own baselines for ogbn-proteins do.
        ends, rows = found.graph.edges.target, of_edges[0].as_given().cpu()
        given[""] = mean_of_edges(ends, rows, torch.arange(size), size).nan_to_num()
    of_nodes = [
        _unread_nodes(x, torch.arange(*found.spans.get(kind, (size,))), kind)
        for kind, x in given.items()
        if x is not None
    ]
    return Features(size, of_nodes, of_edges, is_averaged)


def _unread_nodes(x: ArrayLike, nodes: Tensor, kind: str) -> Unread[Block]:
    return Unread(
        lambda: as_features(x, "x").matrix, lambda: read_block(x, nodes, "x", kind)
    )


def _unread_edges(value: ArrayLike, listing: Listing, kind: str) -> Unread[EdgeBlock]:
    def check() -> EdgeBlock | None:
        try:
            return listing.read_features(value, "edge_attr", kind)
        except (TypeError, ValueError) as error:  # The nodes' features still serve.
            warnings.warn(f"The edge features are left out: {error}", stacklevel=2)
            return None

    return Unread(
        lambda: listing.rows(as_features(value, "edge_attr").matrix, "edge_attr"), check
    )


def _edge_blocks(
    data: Data | HeteroData, found: DataGraph
) -> Iterator[Unread[EdgeBlock]]:
    for key, listing in found.listings.items():
        value = getattr(data if key is None else data[key], "edge_attr", None)
        if value is None:
            continue
        if count_rows(value) == listing.count:
            yield _unread_edges(value, listing, str(key or ""))
        else:
            warnings.warn(
                f"No row uses edge_attr: it has {count_rows(value)} rows for "
                f"{listing.count} edges. Give it one row an edge.",
                stacklevel=2,
            )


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
