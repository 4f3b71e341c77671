"""A graph from a user's edge file and label file. Ids and classes are text."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas
import torch
from torch_geometric.data import Data

from pyg_relprop.inputs.dataset import LabelledGraph, read_dataset
from pyg_relprop.inputs.graph import Graph
from pyg_relprop.io.columns import Role, Sheet
from pyg_relprop.io.text_table import read_cells

_SOURCE = r"(source|src|from|start|head)(node)?(id)?|(node|id|user)(id)?1"
_TARGET = r"(target|dst|dest|destination|to|end|tail)(node)?(id)?|(node|id|user)(id)?2"
_NODE = r"(node|vertex|user)(id)?|id"
_CLASS = r"label|class|classlabel|category|group|target|y"


@dataclass(frozen=True)
class FileOptions:
    """Named as the command's flags are. ``None`` means: detect it."""

    source_column: str | None = None
    target_column: str | None = None
    weight_column: str | None = None
    node_column: str | None = None
    label_column: str | None = None
    edges_header: bool | None = None
    labels_header: bool | None = None
    delimiter: str | None = None
    comment: str | None = None
    encoding: str | None = None
    undirected: bool = False
    keep_unmatched: bool = False


@dataclass(frozen=True)
class NamedGraph:
    data: LabelledGraph
    node_names: pandas.Index
    class_names: pandas.Index
    notes: list[str]


def read_files(
    edges_path: Path,
    labels_path: Path,
    options: FileOptions,
    device: torch.device | None = None,
) -> NamedGraph:
    notes: list[str] = []
    edge_roles = [
        Role("source", _SOURCE, options.source_column),
        Role("target", _TARGET, options.target_column),
    ]
    if options.weight_column is not None:
        edge_roles.append(Role("weight", "", options.weight_column))
    label_roles = [
        Role("node", _NODE, options.node_column),
        Role("label", _CLASS, options.label_column),
    ]
    edge_sheet = _open(edges_path, edge_roles, options, notes)
    label_sheet = _open(labels_path, label_roles, options, notes)

    _settle_header(
        edge_sheet, options.edges_header, label_sheet.cells.iloc[1:, 0], "edges"
    )
    edges = _pick(edge_sheet, options, required=list(edge_roles), allow_spare=True)
    ends, node_names = pandas.factorize(edges[["source", "target"]].to_numpy().ravel())
    nodes = pandas.Index(node_names)
    _settle_header(label_sheet, options.labels_header, nodes.to_series(), "labels")
    labels = _pick(label_sheet, options, required=label_roles[:1], allow_spare=False)
    labels = _known_labels(label_sheet, labels)

    unmatched = labels["node"][~labels["node"].isin(nodes)]
    if len(unmatched) and not options.keep_unmatched:
        raise label_sheet.error(
            unmatched.index[0],
            f"node {unmatched.iloc[0]!r} is in no edge ({len(unmatched)} of {len(labels)} "
            "labelled nodes are not). Ids are compared as text: check them and "
            "--node-column, or pass --keep-unmatched to add them as isolated nodes.",
        )
    nodes = nodes.append(pandas.Index(unmatched))
    classes, class_names = pandas.factorize(labels["label"], sort=True)
    notes += [*_lookalikes("ids", nodes), *_lookalikes("classes", class_names)]
    y = np.full(len(nodes), -1)
    y[nodes.get_indexer(labels["node"])] = classes

    data = Data(
        edge_index=torch.tensor(ends.reshape(-1, 2).T).contiguous(),
        y=torch.tensor(y),
        num_nodes=len(y),
    )
    if "weight" in edges:
        data.edge_weight = _weights(edge_sheet, edges["weight"])
    checked = read_dataset(data, device=device)
    if options.undirected:
        checked = replace(checked, graph=Graph(checked.graph.walk, len(y)))
    return NamedGraph(checked, nodes, class_names, notes)


def _open(
    path: Path, roles: list[Role], options: FileOptions, notes: list[str]
) -> Sheet:
    cells = read_cells(
        path,
        encoding=options.encoding,
        delimiter=options.delimiter,
        comment=options.comment,
    )
    sheet = Sheet(path, cells, roles, notes)
    sheet.drop_titles()
    return sheet


def _settle_header(
    sheet: Sheet, stated: bool | None, known_ids: pandas.Series, flag: str
) -> None:
    has_header = sheet.has_header(known_ids) if stated is None else stated
    if (
        has_header is None
        and sheet.cells.iloc[1:, 0].isin(known_ids).all()
        and flag == "labels"
    ):
        has_header = True  # The only row that names no node.
    if has_header is None:
        first = sheet.cells.iloc[0]
        raise sheet.error(
            first.name,
            f"{', '.join(map(repr, first))} could be a header or data. Pass "
            f"--{flag}-header or --no-{flag}-header.",
        )
    if has_header:
        sheet.take_header()
    if sheet.cells.empty:
        raise ValueError(
            f"{sheet.path} has a header but no rows. Check that it is the right file."
        )


def _pick(
    sheet: Sheet, options: FileOptions, required: list[Role], allow_spare: bool
) -> pandas.DataFrame:
    table = sheet.pick(allow_spare=allow_spare)
    problems = {"\n": "runs over several lines. Close its quote"}
    if options.comment is None:
        problems[r"^(?:#|%|//)|\s#\s"] = (
            "could be a name or hold a comment. Pass --comment with the mark, or "
            "--comment '' if there are no comments"
        )
    for name, column in table.items():
        if any(role.name == name for role in required) and (column == "").any():
            raise sheet.error(
                (column == "").idxmax(),
                f"the {name} is missing. Fill it in or drop the row.",
            )
        distinct = column.drop_duplicates()
        for pattern, problem in problems.items():
            if len(hits := distinct[distinct.str.contains(pattern)]):
                raise sheet.error(hits.index[0], f"{hits.iloc[0][:40]!r} {problem}.")
    return table


def _known_labels(sheet: Sheet, labels: pandas.DataFrame) -> pandas.DataFrame:
    labels = labels[labels["label"] != ""].drop_duplicates()
    if labels.empty:
        raise ValueError(f"{sheet.path} holds no label. Check --label-column.")
    again = labels["node"].duplicated()
    if again.any():
        clash = labels[labels["node"] == labels["node"][again.idxmax()]]
        raise sheet.error(
            clash.index[1],
            f"node {clash['node'].iloc[0]!r} is labelled {clash['label'].iloc[1]!r} here, "
            f"but {clash['label'].iloc[0]!r} on line {clash.index[0]}. Keep one of them.",
        )
    return labels


def _lookalikes(kind: str, names: pandas.Index) -> Iterator[str]:
    """Points out names that differ only in case, in the kind of space or by ".0"."""
    plain = names.str.normalize("NFKC").str.casefold().str.removesuffix(".0")
    if (again := plain.duplicated()).any():
        first, second = names[plain == plain[again][0]][:2]
        yield f"the {kind} {first!r} and {second!r} look alike, but are kept apart."


def _weights(sheet: Sheet, column: pandas.Series) -> torch.Tensor:
    weights = pandas.to_numeric(column, errors="coerce").astype(float)
    invalid = ~(np.isfinite(weights) & (weights >= 0))
    if invalid.any():
        line = invalid.idxmax()
        raise sheet.error(
            line,
            f"{column[line]!r} is no weight. Write a number of at least 0, such as 1.5.",
        )
    return torch.tensor(weights.to_numpy())
