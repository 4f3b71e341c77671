"""A graph from a user's edge file, label file and feature file. Ids and classes are text."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas
import pyarrow as pa
import pyarrow.compute as pc
import torch
from pandas.util import hash_pandas_object
from torch_geometric.data import Data

from pyg_relprop.core.graph import Graph
from pyg_relprop.inputs.cohorts import read_cohorts
from pyg_relprop.inputs.columns.text import TEXT, encode
from pyg_relprop.inputs.dataset import LabelledGraph, read_dataset
from pyg_relprop.inputs.dataset.splits import make_split
from pyg_relprop.io import formats
from pyg_relprop.io.graph.edges import EdgeFile, read_edges
from pyg_relprop.io.graph.features import read_features
from pyg_relprop.io.graph.joining import Nodes, join
from pyg_relprop.io.graph.labels import no_labels, open_labels, read_labels, sampled_ids
from pyg_relprop.io.graph.scores import options_for_scores
from pyg_relprop.io.options import FileOptions
from pyg_relprop.io.sources.opening import open_source

_BLANKS = pa.array(["NA", "NaN", "nan", "NULL", "\\N", "#N/A"], TEXT)


@dataclass(frozen=True)
class NamedGraph:
    data: LabelledGraph
    nodes: Nodes
    class_names: pandas.Index
    notes: list[str]
    labelled_side: str | None

    @cached_property
    def node_names(self) -> pandas.Index:
        return pandas.Index(self.nodes.names.to_pandas())

    def with_own_split(self, is_used: bool = True) -> LabelledGraph:
        if self.nodes.parts is None:
            return self.data
        if not is_used:
            return replace(self.data, unused_splits=("split in the label file",))
        parts = torch.from_numpy(self.nodes.parts).to(self.data.graph.device)
        train, val, test = ((parts == part).nonzero()[:, 0] for part in range(3))
        split = make_split(self.data.labels, (train, val, test if len(test) else None))
        return replace(self.data, splits=[split])


def read_files(
    edges_path: Path,
    labels_path: Path | None,
    options: FileOptions,
    device: torch.device | None = None,
) -> NamedGraph:
    notes: list[str] = []
    paths = {"edges": edges_path, "labels": labels_path, "features": options.features}
    if [str(path) for path in (*paths.values(), options.base)].count("-") > 1:
        raise ValueError("Only one file can come from standard input. Name the others.")
    with ExitStack() as stack:
        sources = {
            role: open_source(path, role, options, notes, stack)
            for role, path in paths.items()
            if path is not None
        }
        # Without labels, the features show best which cells of the edge file are nodes.
        listed = sources.get("labels") or sources.get("features")
        is_table = listed and (labels_path or listed.kind not in formats.MATRICES)
        table = formats.open_table(listed) if listed and is_table else None
        node_sheet = open_labels(table) if table else None
        labelled = sampled_ids(node_sheet) if node_sheet else set()
        edges = read_edges(formats.open_table(sources["edges"], labelled), labelled)
        pa.default_memory_pool().release_unused()
        if labels_path and node_sheet:
            labels = read_labels(node_sheet, edges)
        else:
            labels = no_labels(edges, options.like)
        described = sources.get("features")
        features = read_features(described, edges, labels) if described else None
        scores = None
        if options.base is not None:
            told = options_for_scores(options)
            own = open_source(options.base, "features", told, notes, stack)
            scores = read_features(own, edges, labels)
    nodes = join(edges, labels, features, scores)
    class_names = pa.array(labels.targets.names, TEXT)
    notes += [*_lookalikes("ids", nodes.names), *_lookalikes("classes", class_names)]
    notes += _lookalikes("types", edges.types.values) if edges.types else ()
    if blanks := nodes.names.filter(pc.is_in(nodes.names, _BLANKS)).to_pylist():
        notes.append(f"{blanks[0]!r} is taken as a node. If it is none, drop its rows.")
    for name, chosen in options.cohort_columns.items():
        if name not in nodes.cohorts:
            raise ValueError(
                f"No label or feature file has a single column {chosen!r}. Check "
                f"--{name.rstrip('s')}-column."
            )
    data = _checked(nodes, edges, device, bool(labels_path) and options.like is None)
    data = replace(data, cohorts=read_cohorts(nodes.cohorts, data.graph))
    side = None if labels.side is None else ("source", "target")[labels.side]
    return NamedGraph(data, nodes, pandas.Index(labels.targets.names), notes, side)


def _checked(
    nodes: Nodes, edges: EdgeFile, device: torch.device | None, needs_labels: bool
) -> LabelledGraph:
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
        index, columns = _both_ways(index, columns)
    arrays = {"edge_index": index, "y": nodes.y, **columns}
    data = Data(**{name: torch.from_numpy(array) for name, array in arrays.items()})
    data.num_nodes, data.x = len(nodes.y), nodes.x
    if edges.features:
        data.edge_attr = replace(edges.features, matrix=data.edge_attr)
    if edges.types:
        data._edge_type_names = [
            ("", name, "") for name in edges.types.values.to_pylist()
        ]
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
    if undirected and not is_relational:
        return replace(checked, graph=Graph(checked.graph.walk, len(nodes.y)))
    return checked


def _both_ways(index: np.ndarray, columns: dict) -> tuple[np.ndarray, dict]:
    """Adds the reverse of each edge, unless it is listed with the same values."""
    rows = (
        np.column_stack([*ends, *columns.values()]) for ends in (index, index[::-1])
    )
    forth, back = (hash_pandas_object(pandas.DataFrame(r), index=False) for r in rows)
    absent = ~back.isin(forth).to_numpy()
    longer = {name: np.concatenate([v, v[absent]]) for name, v in columns.items()}
    return np.hstack([index, index[::-1, absent]]), longer


def _lookalikes(kind: str, names: pa.Array) -> Iterator[str]:
    """Points out names that differ only in case, in the kind of space or by ".0"."""
    plain = pc.utf8_lower(pc.utf8_normalize(names, "NFKC"))
    if pc.any(pc.ends_with(plain, ".0")).as_py():
        plain = pc.replace_substring_regex(plain, r"\.0$", "")
    if plain.equals(names):
        return
    codes = encode([plain]).codes
    if (again := codes != np.arange(len(codes))).any():
        a, b = (names[i].as_py() for i in (codes[again.argmax()], again.argmax()))
        yield f"the {kind} {a!r} and {b!r} look alike, but are kept apart."
