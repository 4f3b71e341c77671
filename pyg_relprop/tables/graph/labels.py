"""Reads the label file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pyg_relprop.core.signature import Signature
from pyg_relprop.tables.columns.missing import is_mark
from pyg_relprop.tables.columns.spelling import loose
from pyg_relprop.tables.columns.text import TEXT, Coded, encode, matches
from pyg_relprop.tables.files.delimited import ONE_COLUMN, SPACES, Text
from pyg_relprop.tables.graph.edges import EdgeFile
from pyg_relprop.tables.graph.targets import Targets, read_targets
from pyg_relprop.tables.roles.bulk import Bulk
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.roles.ids import Ids, find_among, id_range, row_ids
from pyg_relprop.tables.roles.kinds import noun
from pyg_relprop.tables.roles.nodes import (
    MASKS,
    PARTS,
    choose_label_columns,
    open_labels,
)
from pyg_relprop.tables.roles.sheet import Sheet
from pyg_relprop.tables.source import Source


@dataclass(frozen=True)
class LabelFile:
    """For each row, ``nodes`` indexes ``ids``, and ``parts`` has its part of the split.

    ``lists_nodes`` marks a file whose every row is a node, with or without an edge. In a
    bipartite graph, ``side`` is 0 if the nodes are sources and 1 if they are targets.
    """

    sheet: Sheet
    bulk: Bulk
    node_column: Column | None
    ids: Ids
    nodes: np.ndarray
    targets: Targets
    parts: np.ndarray | None
    side: int | None
    cohorts: dict[str, np.ndarray] = field(default_factory=dict)
    columns: Sequence[Column] = ()

    @property
    def lists_nodes(self) -> bool:
        return self.node_column is None


def read_labels(sheet: Sheet, edges: EdgeFile) -> LabelFile:
    source = sheet.source
    nodes = find_among((cell for row in sheet.rows for cell in row.cells), edges.ids)
    if _is_one_column_of_phrases(sheet, nodes):
        sheet = open_labels(Text.of(source, source.text(), ONE_COLUMN).table())
    is_wide = sheet.width > 1
    sheet.settle_header(nodes, None if is_wide else _count_numbered(source, edges.ids))
    num_nodes = max(len(ids.typed) for ids in edges.ids)
    if num_nodes < 5000:  # Beyond that, the count decides nothing.
        num_nodes = len(encode([ids.plain for ids in edges.ids]).values)
    roles, labels = choose_label_columns(sheet, nodes, num_nodes)
    node, split, side = roles.get("node"), roles.get("split"), None
    if source.options.bipartite:
        side = _labelled_side(source, edges, node)
    masks = {part: roles[role] for part, role in enumerate(MASKS) if role in roles}
    wanted = node, split, *masks.values(), *labels, *sheet.cohort_columns.values()
    used = list(dict.fromkeys(filter(None, wanted)))
    bulk = sheet.read(used, keep_empty=not is_wide)
    coded = dict(zip(used, bulk.coded(used), strict=True))
    if node is None:
        ends = edges.ids if side is None else [edges.ids[side]]
        count = len(bulk.lines)
        count = count if is_wide else _count_rows(source, coded[used[0]], ends)
        coded = {c: Coded(coded[c].values, coded[c].codes[:count]) for c in used}
        names = row_ids(source, count, ends, edges.sheet.table.numbering)
        rows = Coded(names, np.arange(count))
    else:
        bulk.check_ids(rows := coded[node], "node")
    targets = read_targets(bulk, {column: coded[column] for column in labels}, nodes)
    if source.options.like is not None:
        targets = targets.numbered_like(source.options.like, source)
    parts = _parts(bulk, coded[split]) if split else None
    if masks:
        parts = _masked_parts(bulk, {part: coded[c] for part, c in masks.items()})
    ids, cohorts = Ids(source, rows.values), bulk.cohorts(sheet.cohort_columns)
    return LabelFile(
        sheet, bulk, node, ids, rows.codes, targets, parts, side, cohorts, labels
    )


def no_labels(edges: EdgeFile, like: Signature | None) -> LabelFile:
    """Stands in for the file, where a saved model or a suggestion needs none."""
    sheet, rows = edges.sheet, np.zeros(0, int)
    has_columns = like and (like.multilabel or like.regression)
    y = np.zeros((0, like.num_classes)) if like and has_columns else rows
    side, bulk = None, Bulk(sheet.table, {}, rows)
    if sheet.source.options.bipartite:
        side = _labelled_side(sheet.source, edges, None)
    ids = Ids(sheet.source, pa.array([], TEXT))
    targets = Targets(y, like.names if like else [])
    return LabelFile(sheet, bulk, edges.columns[0], ids, rows, targets, None, side)


def _is_one_column_of_phrases(sheet: Sheet, nodes: set[str]) -> bool:
    """Such as "machine learning" or "class 1", which seem to be split by spaces."""
    first = [loose(row.cells[0]) for row in sheet.rows]
    return (
        sheet.table.delimiter == SPACES
        and sheet.source.options.delimiter is None
        and nodes.isdisjoint(first)
        and 2 * len(set(first)) <= len(first)
    )


def _count_rows(source: Source, labels: Coded, ids: list[Ids]) -> int:
    """Empty lines are unknown labels, but not those that trail behind the last node."""
    is_filled = ~matches(labels.values, "")[labels.codes]
    filled = len(is_filled) - int(is_filled[::-1].argmax())
    return min(len(is_filled), max(filled, _count_numbered(source, ids)))


def _count_numbered(source: Source, ids: list[Ids]) -> int:
    low, high = id_range(source, ids)
    return high + (low == 0)


def _parts(bulk: Bulk, cells: Coded) -> np.ndarray:
    """For each row 0, 1 or 2 for training, validation or test, and -1 for none."""
    words = cells.values.to_pylist()
    parts = np.array([PARTS.get(word.lower(), -1) for word in words])
    is_wrong = (parts < 0) & [not is_mark(word, None) for word in words]
    bulk.refuse(cells, is_wrong, "the split {} is unknown. Write train, val or test.")
    return parts[cells.codes]


def _masked_parts(bulk: Bulk, masks: dict[int, Coded]) -> np.ndarray:
    is_in = np.array([bulk.flags(cells, None) == 1 for cells in masks.values()])
    if (twice := is_in.sum(0) > 1).any():
        raise bulk.error("the node is in two masks. Keep one.", int(twice.argmax()))
    return np.select(is_in, list(masks), -1)


def side_by_name(ends: list[Column], node: Column | None) -> int | None:
    """0 if the nodes of a table are the sources, and 1 if they are the targets."""
    sides = [i for i in (0, 1) if node and noun(node) == noun(ends[i]) != ""]
    return sides[0] if len(sides) == 1 else None


def _labelled_side(source: Source, edges: EdgeFile, node: Column | None) -> int:
    if stated := source.options.labelled_side:
        return ("source", "target").index(stated)
    if (side := side_by_name(ends := edges.columns, node)) is not None:
        return side
    cells = node.values if node else set()
    fits = [bool(cells) and find_among(cells, [ids]) >= cells for ids in edges.ids[:2]]
    if sum(fits) != 1:
        raise source.error(
            f"could label the sources, {ends[0]}, or the targets, {ends[1]}. Pass "
            "--labelled-side source or --labelled-side target."
        )
    return fits.index(True)
