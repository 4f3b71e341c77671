"""From a data set or a ``Data`` object to a checked graph."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data, Dataset, HeteroData

from pyg_relprop.core.features import Block, EdgeBlock, Features, Unread, mean_of_edges
from pyg_relprop.core.graph import Graph, Types
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Cohorts
from pyg_relprop.inputs.arrays import as_tensor, count_rows
from pyg_relprop.inputs.cohorts import COHORT_NAMES, read_cohorts
from pyg_relprop.inputs.dataset.layouts import GraphParts, one_graph
from pyg_relprop.inputs.dataset.splits import (
    Split,
    SplitFinder,
    carried_splits,
    make_split,
)
from pyg_relprop.inputs.features.blocks import as_features, read_block
from pyg_relprop.inputs.features.further import Further
from pyg_relprop.inputs.graphs.data import (
    DataGraph,
    find_node_type,
    read_data,
    store_of,
)
from pyg_relprop.inputs.graphs.listing import Listing
from pyg_relprop.inputs.labels.names import named_labels
from pyg_relprop.inputs.labels.targets import read_truth, read_y
from pyg_relprop.inputs.labels.values import read_values, refuse_names
from pyg_relprop.inputs.limits import check_score_size
from pyg_relprop.linalg.devices import on_device, working_dtype

# So large a class is not absent from so many nodes by chance.
LEAST_UNSCORED, FEWEST_SCORED = 0.2, 40


@dataclass(frozen=True)
class LabelledGraph:
    """A checked data set.

    Attributes:
        first_labelled: The number of the labelled type's first node.
        is_inductive: Its test nodes came in graphs of their own.
        unused_splits: The names of masks and splits that it carries beside the ``splits``.
        names: Those of the ``"nodes"`` and of the ``"classes"``, where it has any.
    """

    graph: Graph
    labels: Labels
    features: Features
    splits: list[Split]
    cohorts: Cohorts = field(default_factory=dict)
    first_labelled: int = 0
    is_inductive: bool = False
    unused_splits: tuple[str, ...] = ()
    names: dict[str, Sequence[Any]] = field(default_factory=dict)


Source: TypeAlias = Data | HeteroData | Dataset | GraphParts | LabelledGraph


def read_dataset(
    source: Source,
    *,
    node_type: str | None = None,
    multilabel: bool | None = None,
    regression: bool | None = False,
    own_splits: bool = True,
    device: torch.device | None = None,
    needs_labels: bool = True,
) -> LabelledGraph:
    """If ``regression`` is ``None``, it is one where ``y`` can hold no classes."""
    if isinstance(source, LabelledGraph):
        return source
    data, later, node_names = one_graph(source, node_type)
    node_type = find_node_type(data, node_type)
    given = getattr(store_of(data, node_type), "y", None)
    if regression:
        refuse_names(given)
    given, class_names = named_labels(given, None)
    y = None if given is None else on_device(read_y(given), device)
    found = read_data(data, node_type=node_type, device=None if y is None else y.device)
    graph = found.graph
    start, stop = found.labelled or (0, graph.num_nodes)
    if y is None or len(y) != stop - start:
        name = "data.y" if node_type is None else f"data[{node_type!r}].y"
        raise ValueError(
            f"{name} must hold a label, or -1, for each of the {stop - start} nodes."
            + (" In HeteroData, set it on one node type." if y is None else "")
        )
    if regression is None:
        regression = not multilabel and _holds_numbers(y)
    if regression:
        labels: Labels = read_values(y, None, is_part=not needs_labels)
    else:
        labels = read_truth(y, None, multilabel, is_part=not needs_labels)
    dtype = working_dtype(graph.dtype or torch.float32, y.device)
    dtype = labels.dtype if regression else dtype
    index = labels.index + start
    labels = replace(labels, index=index, num_nodes=graph.num_nodes, dtype=dtype)
    check_score_size(graph.num_nodes, labels.num_classes, dtype, y.device)

    if isinstance(data, Data):
        _add_types(data, found, labels)

    finder, splits = SplitFinder(data, node_type, source), []
    with suppress(*() if own_splits else (TypeError, ValueError)):
        for parts in finder.read_parts(y):
            shifted = tuple(None if part is None else part + start for part in parts)
            splits.append(make_split(labels, shifted))
    if later is not None:
        absent = later.to(y.device).nonzero()[:, 0]
        splits = [replace(split, absent=absent) for split in splits]
    labels = _without_unscored(labels, splits, is_drawn=not own_splits)
    features = _features(data, found, is_ogb(source))
    if isinstance(data, Data):
        features = replace(features, further=Further(data.to_dict(), labels).harmless)
    carried = carried_splits(data, node_type) | finder.used
    names = {"nodes": node_names and node_names.for_json(), "classes": class_names}
    return LabelledGraph(
        graph,
        labels,
        features,
        splits if own_splits else [],
        _cohorts(store_of(data, node_type), graph, start, stop),
        start,
        later is not None,
        tuple(sorted(carried - finder.used if own_splits else carried)),
        {kind: found for kind, found in names.items() if found},
    )


def _holds_numbers(y: Tensor) -> bool:
    known = y[~y.isnan() & (y != -1)]
    are_wrong = known != known.long() if y[0].numel() == 1 else known > 1
    return bool((are_wrong | (known < 0)).any())


def _without_unscored(labels: Labels, splits: list[Split], is_drawn: bool) -> Labels:
    """A large class that the data's own splits leave out means unknown, as in Elliptic."""
    if labels.multilabel or not splits:
        return labels
    parts = (part for split in splits for part in split.parts.values())
    scored = torch.cat([part.target for part in parts])
    is_void = ~torch.isin(labels.target, scored)
    shares = labels.target[is_void].bincount(minlength=1) / len(labels)
    if shares.max() < LEAST_UNSCORED or len(scored) < FEWEST_SCORED:
        return labels
    if is_drawn:
        warnings.warn(
            f"Class {int(shares.argmax())} counts as unknown, since the data's own masks "
            "leave all of it out. If it is a class, delete those masks.",
            stacklevel=2,
        )
    return labels.among(labels.index[labels.target != shares.argmax()])


def _cohorts(store: Data, graph: Graph, start: int, stop: int) -> Cohorts:
    """From the first attribute with a usual name that holds a value for each node."""
    found: Cohorts = {}
    for cohort, names in COHORT_NAMES.items():
        for value in (store[name] for name in names if name in store):
            with suppress(TypeError, ValueError):
                nodes = torch.arange(start, stop)
                found = read_cohorts({cohort: value}, graph, nodes) | found
    return found


def _add_types(data: Data, found: DataGraph, labels: Labels) -> None:
    """Of merged data. The names are those that ``to_homogeneous`` leaves."""
    graph, types = found.graph, getattr(data, "node_type", None)
    if isinstance(types, Tensor) and types.shape == (labels.num_nodes,):
        types = types.to(labels.device)
        is_labelled = torch.isin(types, types[labels.index].unique())
        graph.labelled_type = is_labelled.nonzero()[:, 0]
        kinds = getattr(data, "_node_type_names", ())
        graph.node_types = Types.of(types, "type", kinds)
    if "edge_type" in data:
        names = [key[1] for key in getattr(data, "_edge_type_names", ())]
        try:
            read = found.listings[None].read_types(data.edge_type, names)
            graph.edge_types = replace(read, numbers=read.numbers.to(graph.device))
        except (TypeError, ValueError) as error:  # Most rows have no use for it.
            warnings.warn(f"No method uses the edge types: {error}", stacklevel=2)


def is_ogb(source: object) -> bool:
    name = str(getattr(source, "name", ""))
    return hasattr(source, "eval_metric") and name.startswith("ogbn-")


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


def _unread_nodes(x: Any, nodes: Tensor, kind: str) -> Unread[Block]:
    def as_given() -> Tensor:
        """A user's model may write to it, which an array that is only read would not survive."""
        if isinstance(x, np.ndarray):
            return as_tensor(x, "x")
        return as_features(x, "x").matrix

    return Unread(as_given, lambda: read_block(x, nodes, "x", kind))


def _unread_edges(value: Any, listing: Listing, kind: str) -> Unread[EdgeBlock]:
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
        value = getattr(store_of(data, key), "edge_attr", None)
        if value is None:
            continue
        if count_rows(value) == listing.count:
            yield _unread_edges(value, listing, str(key or ""))
        else:
            warnings.warn(
                f"No method uses edge_attr: it has {count_rows(value)} rows for "
                f"{listing.count} edges. Give it one row an edge.",
                stacklevel=2,
            )
