"""A graph from a user's edge file, label file and feature file. Ids and classes are text."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.tables.columns.text import TEXT, encode
from pyg_relprop.tables.files import formats
from pyg_relprop.tables.files.opening import open_source
from pyg_relprop.tables.graph.edges import EdgeFile, read_edges
from pyg_relprop.tables.graph.features import FeatureFile, read_features
from pyg_relprop.tables.graph.joining import Nodes, join
from pyg_relprop.tables.graph.labels import LabelFile, no_labels, read_labels
from pyg_relprop.tables.graph.scores import options_for_scores
from pyg_relprop.tables.options import SAVED_FLAGS, FileOptions
from pyg_relprop.tables.roles.ids import folded
from pyg_relprop.tables.roles.nodes import open_labels, sampled_ids

_BLANKS = pa.array(["NA", "NaN", "nan", "NULL", "\\N", "#N/A"], TEXT)


@dataclass(frozen=True)
class NamedGraph:
    """``flags`` say how the files were read, for a saved model to read others alike."""

    nodes: Nodes
    edges: EdgeFile
    class_names: pandas.Index
    notes: list[str]
    flags: dict[str, Any]

    @cached_property
    def node_names(self) -> pandas.Index:
        return pandas.Index(self.nodes.names.to_pandas())


def read_files(
    edges_path: Path, labels_path: Path | None, options: FileOptions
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
            of_base = open_source(options.base, "features", told, notes, stack)
            scores = read_features(of_base, edges, labels)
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
    flags = _flags(options, edges, labels, features)
    return NamedGraph(nodes, edges, pandas.Index(labels.targets.names), notes, flags)


def _flags(
    options: FileOptions,
    edges: EdgeFile,
    labels: LabelFile,
    features: FeatureFile | None,
) -> dict[str, Any]:
    columns = {
        "source_column": edges.columns[0],
        "target_column": edges.columns[1],
        "node_column": labels.node_column,
        "feature_node_column": features.node_column if features else None,
    }
    # A column without a name is remembered only if a flag gave its number.
    found: dict[str, Any] = {
        flag: c.name for flag, c in columns.items() if c and c.name
    }
    if named := [column.name for column in labels.columns if column.name]:
        found["label_column"] = ",".join(named)
    found["undirected"] = options.undirected or edges.sheet.table.undirected
    if labels.side is not None:
        found["labelled_side"] = ("source", "target")[labels.side]
    given = ((flag, getattr(options, flag)) for flag in SAVED_FLAGS)
    stated = ((flag, value) for flag, value in given if value is not None)
    return {flag: tuple(v) if isinstance(v, list) else v for flag, v in stated} | found


def _lookalikes(kind: str, names: pa.Array) -> Iterator[str]:
    if (plain := folded(names)).equals(names):
        return
    codes = encode([plain]).codes
    if (again := codes != np.arange(len(codes))).any():
        a, b = (names[i].as_py() for i in (codes[again.argmax()], again.argmax()))
        yield f"the {kind} {a!r} and {b!r} look alike, but are kept apart."
