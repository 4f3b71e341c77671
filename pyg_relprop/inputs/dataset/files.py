"""Checks the graph that was read from a user's files."""

import warnings
from dataclasses import replace

import numpy as np
import torch
from torch_geometric.data import Data

from pyg_relprop.core.graph import Graph
from pyg_relprop.inputs.cohorts import read_cohorts
from pyg_relprop.inputs.dataset.reading import LabelledGraph, read_dataset
from pyg_relprop.inputs.dataset.splits import make_split
from pyg_relprop.tables.graph.reading import NamedGraph
from pyg_relprop.tables.nodes import both_ways


def with_own_split(
    data: LabelledGraph, named: NamedGraph, is_used: bool
) -> LabelledGraph:
    if named.nodes.parts is None:
        return data
    if not is_used:
        return replace(data, unused_splits=("split in the label file",))
    parts = torch.from_numpy(named.nodes.parts).to(data.graph.device)
    train, val, test = ((parts == part).nonzero()[:, 0] for part in range(3))
    split = make_split(data.labels, (train, val, test if len(test) else None))
    return replace(data, splits=[split])


def check_named(
    named: NamedGraph, device: torch.device | None, needs_labels: bool
) -> LabelledGraph:
    nodes, edges = named.nodes, named.edges
    options = edges.sheet.source.options
    undirected = options.undirected or edges.sheet.table.undirected
    given = {
        "edge_weight": edges.weights,
        "edge_type": edges.types.codes if edges.types else None,
        "edge_attr": edges.features.matrix if edges.features else None,
    }
    columns = {name: value for name, value in given.items() if value is not None}
    index = nodes.edge_index
    is_relational = columns.keys() - {"edge_weight"} or nodes.is_other.any()
    if undirected and is_relational:
        index, columns = both_ways(index, columns)
    arrays = {"edge_index": index, "y": nodes.y, **columns}
    data = Data(**{name: torch.from_numpy(array) for name, array in arrays.items()})
    data.num_nodes, data.x = len(nodes.y), nodes.x
    if edges.features:
        data.edge_attr = replace(edges.features, matrix=data.edge_attr)
    if edges.types:
        names_of_types = edges.types.values.to_pylist()
        data._edge_type_names = [("", name, "") for name in names_of_types]
    if nodes.is_other.any():
        data.node_type = torch.from_numpy(nodes.is_other).long()
    with warnings.catch_warnings():  # These -1 are ours, and a note covers the case.
        warnings.filterwarnings("ignore", "All known labels are")
        checked = read_dataset(
            data,
            multilabel=nodes.y.ndim == 2,
            regression=bool(options.regression),
            device=device,
            needs_labels=needs_labels,
        )
    if nodes.is_other.any():
        labelled_type = torch.from_numpy(np.flatnonzero(~nodes.is_other))
        checked.graph.labelled_type = labelled_type.to(checked.graph.device)
    names = {"nodes": named.node_names, "classes": named.class_names}
    cohorts = read_cohorts(nodes.cohorts, checked.graph)
    checked = replace(checked, cohorts=cohorts, names=names)
    if undirected and not is_relational:
        return replace(checked, graph=Graph(checked.graph.walk, len(nodes.y)))
    return checked
