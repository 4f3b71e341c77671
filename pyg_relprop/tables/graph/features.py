"""Reads the feature file."""

from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.base import Reading
from pyg_relprop.tables.columns.numbers import NUMBER
from pyg_relprop.tables.columns.spelling import WHOLE, loose
from pyg_relprop.tables.columns.table import TypedTable
from pyg_relprop.tables.columns.text import Coded
from pyg_relprop.tables.files import formats
from pyg_relprop.tables.files.matrices import Matrix
from pyg_relprop.tables.graph.edges import EdgeFile
from pyg_relprop.tables.graph.labels import LabelFile, side_by_name
from pyg_relprop.tables.roles.bulk import Bulk
from pyg_relprop.tables.roles.choice import Roles
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.roles.ids import Ids, find_among, row_ids
from pyg_relprop.tables.roles.nodes import take_node
from pyg_relprop.tables.roles.sheet import Sheet
from pyg_relprop.tables.source import Source
from pyg_relprop.utils.errors import listing


@dataclass(frozen=True)
class FeatureFile:
    """One row for each of ``ids``. ``side`` is as for the labels."""

    ids: Ids
    table: TypedTable
    lists_nodes: bool
    side: int | None
    cohorts: dict[str, np.ndarray] = field(default_factory=dict)
    node_column: Column | None = None


def read_features(source: Source, edges: EdgeFile, labels: LabelFile) -> FeatureFile:
    ends = edges.ids if labels.side is None else [edges.ids[labels.side]]
    known = [*ends, labels.ids] if labels.lists_nodes else ends
    numbering = edges.sheet.table.numbering
    by_row = partial(row_ids, source, columns=known, numbering=numbering)
    if source.kind in formats.MATRICES:
        typed = _from_array(source, formats.MATRICES[source.kind](source))
        names = by_row(typed.readings[0][1].values.shape[0])
        return FeatureFile(Ids(source, names), typed, True, labels.side)
    table = formats.open_table(source, set(edges.ids[0].typed[:1000].to_pylist()))
    if labels.bulk.arrays and source.identity == labels.sheet.source.identity:
        sheet, node, used = labels.sheet, labels.node_column, list(labels.bulk.arrays)
        source.note(f"left {listing([c.title for c in used])} out of the features.")
    else:
        sheet = Sheet(table, "feature node")
        nodes = find_among(chain(*sheet.grid), [*edges.ids, *known])
        sheet.settle_header(nodes)
        used = list(filter(None, [node := _node_column(sheet, nodes, numbering)]))
    of_cohorts = sheet.cohort_columns
    columns = _columns(sheet, [*used, *of_cohorts.values()])
    wanted = filter(None, [node, *columns, *of_cohorts.values()])
    bulk = sheet.read(list(dict.fromkeys(wanted)))
    names = _check_nodes(bulk, *bulk.coded([node])) if node else by_row(len(bulk.lines))
    codes = set(source.options.categorical or ()) - set(source.options.edge_columns)
    if not (typed := bulk.typed(columns, map(sheet.column, codes))).readings:
        raise source.error("holds only names. Give it numbers, categories or text.")
    named = None if labels.side is None else side_by_name(edges.columns, node)
    side = labels.side if named is None else named
    cohorts = bulk.cohorts(of_cohorts)
    return FeatureFile(Ids(source, names), typed, node is None, side, cohorts, node)


def _from_array(source: Source, matrix: Matrix) -> TypedTable:
    if matrix.dtype.kind not in "biuf":
        raise source.error("holds text. Save it as a table with a column of ids.")
    matrix = matrix.reshape(matrix.shape[0], -1)
    count, width = matrix.shape
    source.check_columns(width, sparse=not isinstance(matrix, np.ndarray))
    source.check_unpacked(32 * count)
    matrix = matrix.astype(np.result_type(matrix.dtype, "f4"), copy=False)
    matrix = matrix if (is_dense := isinstance(matrix, np.ndarray)) else matrix.tocsr()
    if np.isinf(matrix if is_dense else matrix.data).any():
        raise source.error("holds an infinite value. Clip it, or set it to NaN.")
    titles, skipped = range(1, width + 1), source.options.skip_features or ()
    if not all(name.isdecimal() and int(name) in titles for name in skipped):
        raise source.error(f"has the columns 1 to {width}. Check --skip-features.")
    kept = np.setdiff1d(titles, list(map(int, skipped))).astype(int)
    matrix = matrix[:, kept - 1] if skipped else matrix
    return TypedTable([("", Reading("numbers", matrix, kept.tolist()))], [])


def _node_column(
    sheet: Sheet, nodes: set[str], numbering: range | None
) -> Column | None:
    """Nothing where the rows stand for the nodes, as in OGB's raw files."""
    roles = Roles(sheet, "feature node")

    def fits(column: Column) -> bool:
        # The row numbers of pandas or R may start elsewhere than those of a matrix.
        if numbering and column.is_called(naming.INDEX) and column.numbers_rows:
            return loose(column.cells[0]) == str(numbering.start)
        # Counts match some numbered nodes by chance, but as the first column many are ids.
        rises = [*column.cells] == sorted(column.cells, key=lambda c: (len(c), c))
        is_first = column.number == 1 and column.is_mostly(WHOLE) and rises
        least = 0 if is_first or not column.is_mostly(NUMBER) else len(column.cells) / 2
        is_varied = len(column.values) > 0.9 * len(column.cells)
        return is_varied and len(column.values & nodes) > least

    if roles.missing("feature node"):
        free = [c for c in roles.free if c.is_called(naming.NODE) or fits(c)]
        take_node(roles, "feature node", free, nodes)
    return roles.report(is_guess=True).get("feature node")


def _columns(sheet: Sheet, used: list[Column]) -> list[Column]:
    source = sheet.source
    skipped = {*used, *map(sheet.column, source.options.skip_features or ())}
    columns = [column for column in sheet.columns if column not in skipped]
    for index in [c for c in columns if c.is_called(naming.ROW_ID) and c.is_distinct]:
        if source.options.like is None:  # A saved model names its own columns.
            source.note(f"left out {index}, which numbers the rows.")
            columns.remove(index)
    if not columns:
        raise source.error("holds no feature. Check --skip-features and --delimiter.")
    return columns


def _check_nodes(bulk: Bulk, node: Coded) -> pa.Array:
    bulk.check_ids(node, "node")
    if len(node.values) < len(node.codes):
        row = int((node.codes != np.arange(len(node.codes))).argmax())
        raise bulk.error(
            f"node {node.values[node.codes[row]].as_py()!r} has features on "
            f"{bulk.source.unit} {bulk.lines[node.codes[row]]} too. Keep one row a node.",
            row,
        )
    return node.values
