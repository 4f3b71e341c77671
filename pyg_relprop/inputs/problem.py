"""Reads a call of a method that also takes features, types and ``HeteroData``."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import scipy.sparse
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_relprop.core.features import Block, EdgeBlock, Features, Layout
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Problem
from pyg_relprop.core.signature import Signature
from pyg_relprop.inputs.arrays import as_dense, count_rows, names_of
from pyg_relprop.inputs.call import Call, read_call
from pyg_relprop.inputs.cohorts import read_cohorts
from pyg_relprop.inputs.dataset.arguments import arguments_of, holds_graphs
from pyg_relprop.inputs.features.blocks import read_block
from pyg_relprop.inputs.graphs.data import (
    DataGraph,
    find_node_type,
    of_one_type,
    read_data,
)
from pyg_relprop.inputs.graphs.edges import read_edge_list, reject_edge_weight
from pyg_relprop.inputs.graphs.links import count_labelled, is_operator, require_graph
from pyg_relprop.inputs.labels.base import read_base
from pyg_relprop.inputs.labels.names import Names, base_like, labels_like, named_labels
from pyg_relprop.inputs.labels.parts import Reader
from pyg_relprop.inputs.labels.targets import read_y
from pyg_relprop.inputs.labels.values import refuse_names
from pyg_relprop.inputs.nodes import by_position, in_rows
from pyg_relprop.metrics.named import usual_metric

if TYPE_CHECKING:
    from pyg_relprop.tables.nodes import NodeNames


@dataclass(frozen=True)
class Arguments:
    """Those of a call. A prediction may lack ``y``. Only whole graphs bring the last two."""

    y: Any
    edge_index: Any = None
    mask: Any = None
    edge_weight: Any = None
    _: KW_ONLY
    x: Any = None
    val_mask: Any = None
    edge_type: Any = None
    edge_attr: Any = None
    time: Any = None
    groups: Any = None
    base: Any = None
    base_held_out: bool | None = None
    nodes: Any = None
    num_nodes: int | None = None
    node_names: "NodeNames | None" = None

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Arguments":
        """Those of some named values that are arguments."""
        names = values.keys() & {member.name for member in fields(cls)}
        return cls(**{name: values[name] for name in names})

    def of_graphs(
        self, name: str, like: Signature | None = None, *, learns: bool = False
    ) -> "Arguments":
        """If the argument ``name`` holds whole graphs, they bring all the others.

        A prediction may still be given labels and features, in place of the graphs' own.
        A call that ``learns`` reads their labels as a fit does.
        """
        graphs = getattr(self, name)
        if not holds_graphs(graphs):
            if self.edge_index is None:
                raise TypeError(
                    "Pass y and edge_index, or a Data object, or a list or Batch of them."
                )
            return self
        given = {k: v for k, v in vars(self).items() if v is not None and k != name}
        of_fit = "time", "groups", "base_held_out"
        of_graph = "y", "mask", "x", "edge_attr"
        allowed = ["base", "nodes", *(of_fit if like is None else of_graph)]
        if refused := [key for key in given if key not in allowed]:
            raise TypeError(
                f"The graphs bring their own {refused[0]}. Set it on them, and leave it out here."
            )
        found = arguments_of(graphs, like, given.keys(), learns or like is None)
        return Arguments(**found | given | in_rows(given, found["node_names"]))


class Read(NamedTuple):
    """``labelled_type`` is the name of the predicted node type of ``HeteroData``."""

    call: Call
    problem: Problem
    labelled_type: str | None
    class_names: Names
    base_names: Names = ()


def read_problem(method: Reader, given: Arguments, seed: int) -> Read:
    """If ``method`` is the signature of a fitted model, there may be no labels."""
    arguments, node_names = by_position(vars(given))
    given, node_names = Arguments(**arguments), given.node_names or node_names
    like = method if isinstance(method, Signature) else None
    links, y = given.edge_index, given.y
    if method.regression:
        refuse_names(y)
    if like is None:
        y, names = named_labels(y, given.mask)
    else:
        # The count of classes is checked later, with a better message.
        method = SimpleNamespace(**vars(like) | {"num_classes": None})
        y = _no_labels(given, like, node_names) if y is None else y
        y, names = labels_like(y, tuple(like.names), like.multilabel or like.regression)
    found, predicted = None, like.labelled_type if like else None
    if isinstance(links, HeteroData):
        found = _read_hetero(links, y := read_y(y), given, predicted)
    elif given.edge_type is not None or given.edge_attr is not None:
        found = _read_listed(links, y := read_y(y), given, like)
    parts = given.mask, given.edge_weight, given.val_mask
    call = read_call(method, y, found or links, *parts, is_part=like is not None)
    call = replace(call, names=node_names).choosing(given.nodes)
    graph, kind = require_graph(call.links), found.node_type if found else None
    if like is not None and (kind is None) != (like.labelled_type is None):
        wanted = "HeteroData" if kind is None else "a graph of one node type"
        raise ValueError(
            f"The model was fitted on {wanted}. Pass the graph in that form."
        )
    features = Features.of(
        graph.num_nodes,
        _node_blocks(given.x, call, found, like.node_layouts if like else {}),
        _edge_blocks(given.edge_attr, found, like.edge_layouts if like else {}),
    )
    problem = problem_of(graph, features, call.labels, seed)
    stated = {"time": given.time, "groups": given.groups}
    cohorts = read_cohorts(stated, graph, call.nodes)
    problem = replace(problem, val=call.validation or problem.val, cohorts=cohorts)
    if call.chosen is not None:
        problem = replace(problem, wanted=call.chosen.unique())
    titles: Names = ()
    if given.base is not None:
        width = call.labels.num_classes if like is None else like.num_classes
        labels = replace(call.labels, num_classes=width)
        classes = [*names, *map(str, range(len(names), width))][:width]
        base, titles = base_like(given.base, classes, like.base_names if like else None)
        base = read_base(base, bool(given.base_held_out), labels, call.nodes)
        problem = replace(problem, base=base)
    elif given.base_held_out:
        raise ValueError("base_held_out says how base was made. Pass base too.")
    return Read(call, problem, kind, names, titles)


def read_labelled_nodes(given: Arguments, seed: int) -> Read:
    """For a use that asks only which nodes have a label. There may be none, and no ``y``."""
    links = given.edge_index
    kind = find_node_type(links, None) if isinstance(links, HeteroData) else None
    like = Signature(1, (), False, True, True, "float32", {}, {}, (), kind)
    if holds_graphs(links) and (kind or not isinstance(links, HeteroData)):
        has_features = given.x is None and getattr(links, "x", None) is not None
        described = replace(like, node_layouts={"": Layout(0)} if has_features else {})
        given = given.of_graphs("edge_index", described, learns=True)
        given = replace(given, val_mask=None)
    given = Arguments(**by_position(vars(given))[0])
    if given.y is not None:
        y = read_y(given.y)
        is_known = ~(y.isnan() | (y == -1)).reshape(len(y), -1).all(1)
        given = replace(given, y=torch.where(is_known, 0.0, torch.nan).float())
    return read_problem(like, given, seed)


def problem_of(graph: Graph, features: Features, labels: Labels, seed: int) -> Problem:
    """Without validation labels, and with the usual metric."""
    nobody = labels.subset(slice(0))
    return Problem(graph, features, labels, nobody, [usual_metric(labels)], seed)


def _no_labels(given: Arguments, like: Signature, names: "NodeNames | None") -> Tensor:
    if given.mask is not None:
        raise ValueError("mask chooses among the labels y. Pass both, or neither.")
    links, count = given.edge_index, given.num_nodes
    if isinstance(links, HeteroData):
        kind = like.labelled_type or links.node_types[0]
        found = read_data(links, node_type=kind)
        count, device = len(range(*found.spans[kind])), found.graph.device
    else:
        least, device = count_labelled(links)
        count = len(names.ids) if names else count
        count = count or count_rows(given.x) or count_rows(given.base) or least
    if not count:
        raise ValueError(
            "The graph has no node. Pass edges, features or labels for some."
        )
    has_columns = like.multilabel or (like.regression and not like.is_flat)
    shape = (count, like.num_classes) if has_columns else (count,)
    return torch.full(shape, torch.nan, dtype=getattr(torch, like.dtype), device=device)


def _read_hetero(
    data: HeteroData, y: Tensor, given: Arguments, kind: str | None
) -> DataGraph:
    reject_edge_weight(given.edge_weight, "HeteroData")
    if given.edge_type is not None:
        raise ValueError("HeteroData has its own edge types. Leave edge_type out.")
    labelled = [kind] if kind else [k for k in data.node_types if "y" in data[k]]
    if len(labelled) > 1:
        raise ValueError(
            f"Several node types have labels: {', '.join(labelled)}. One is classified "
            f"at a time, so remove the others', as in del data[{labelled[-1]!r}].y."
        )
    found = read_data(data, node_type=kind, device=y.device)
    counts = {kind: stop - start for kind, (start, stop) in found.spans.items()}
    fitting = [kind for kind in labelled or counts if counts[kind] == len(y)]
    if len(fitting) != 1:
        sizes = ", ".join(f"{kind} has {count}" for kind, count in counts.items())
        raise ValueError(
            f"y has {len(y)} rows, but it must have one for each node of the labelled "
            f"type ({sizes}). Mark that type with data[type].y = y."
        )
    found.graph.labelled_type = torch.arange(*found.spans[fitting[0]], device=y.device)
    return replace(found, node_type=fitting[0])


def _read_listed(
    links: Any, y: Tensor, given: Arguments, like: Signature | None
) -> DataGraph:
    edges = None if is_operator(links) else read_edge_list(links)
    if edges is None or edges.is_matrix:
        raise ValueError(
            "edge_type and edge_attr follow the order of edge_index, which an operator "
            "or a sparse matrix does not keep. Pass edge_index as the graph."
        )
    found = of_one_type(edges.weighted(given.edge_weight), len(y), y.device)
    if given.edge_type is not None:
        kinds, known = given.edge_type, like.edge_types if like else ()
        if known and names_of(kinds) and all(n.startswith("relation ") for n in known):
            kinds = as_dense(kinds, "edge_type")
        types = found.listings[None].read_types(kinds)
        found.graph.edge_types = replace(types, numbers=types.numbers.to(y.device))
    return found


def _is_dictionary(value: object) -> bool:
    # SciPy's DOK matrices are dictionaries too.
    return isinstance(value, Mapping) and not scipy.sparse.issparse(value)


def _node_blocks(
    x: Any, call: Call, found: DataGraph | None, like: Mapping[str, Layout]
) -> list[Block]:
    if x is None:
        return []
    if not _is_dictionary(x):
        count = call.labels.num_nodes
        nodes = torch.arange(count) if call.nodes is None else call.nodes
        kind = (found and found.node_type) or ""
        return [read_block(x, nodes, "x", kind, like.get(kind))]
    spans = found.spans if found else {}
    _check_keys("x", x, list(spans), "node")
    return [
        read_block(x[kind], torch.arange(*span), f"x[{kind!r}]", kind, like.get(kind))
        for kind, span in spans.items()
        if x.get(kind) is not None
    ]


def _edge_blocks(
    values: Any, found: DataGraph | None, like: Mapping[str, Layout]
) -> list[EdgeBlock]:
    if values is None or found is None:
        return []
    is_by_type = _is_dictionary(values)
    if is_by_type:
        _check_keys("edge_attr", values, [key for key in found.listings if key], "edge")
    elif len(found.listings) > 1:
        raise ValueError(
            "The graph has several edge types, so edge_attr must be a dictionary by edge "
            "type. Pass data.edge_attr_dict."
        )
    blocks = []
    for key, listing in found.listings.items():
        name, kind = "edge_attr" + f"[{key!r}]" * is_by_type, str(key or "")
        if (value := values.get(key) if is_by_type else values) is not None:
            blocks.append(listing.read_features(value, name, kind, like.get(kind)))
    return blocks


def _check_keys(name: str, values: Mapping, known: list, what: str) -> None:
    if not known:
        raise ValueError(
            f"{name} is a dictionary of several types, which needs a HeteroData object "
            "as the graph. Pass that, or a single array."
        )
    for key in values:
        if key not in known:
            raise ValueError(
                f"{name} has features for {key!r}, but the graph has no such {what} "
                f"type. Remove them, or use one of: {', '.join(map(repr, known))}."
            )
