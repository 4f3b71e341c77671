"""An adjacency matrix with or without the names of the nodes around it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.tables.columns.booleans import FALSE, TRUE
from pyg_relprop.tables.columns.missing import MISSING
from pyg_relprop.tables.columns.numbers import LOCAL_NUMBER
from pyg_relprop.tables.columns.spelling import loose
from pyg_relprop.tables.columns.text import TEXT, as_text, encode, equal_to, matches
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Row, Table, array_table

_ZERO = rf"{FALSE}|-?0([.,]0*)?([eE][-+]?\d+)?"
_NO_EDGE = f"{MISSING}|{_ZERO}"
_ENTRY = f"{_NO_EDGE}|{TRUE}|{LOCAL_NUMBER}"


def is_matrix(source: Source, sample: Sequence[Row]) -> bool:
    """Numbers under distinct names, which are mostly those of the rows too."""
    stated = source.options.edges_format or source.options.source_column
    if stated or len(sample) < 4 or len(sample[0].cells) < 4:
        return stated == "matrix" and len(sample) > 1
    header, *rows = (row.cells for row in sample)
    columns, names = set(map(loose, header)), {loose(row[0]) for row in rows}
    cells = pa.array({cell for row in rows for cell in row[1:]}, TEXT)
    return (
        (len(columns), len(names)) == (len(header), len(rows))
        and 2 * len(names & columns) > len(names)
        and bool(not header[0] or matches(cells, _NO_EDGE).any())
        and bool(matches(cells, _ENTRY).all())
    )


def as_edges(table: Table) -> Table:
    """Other tables stay as they are."""
    source, header = table.source, next(iter(table.sample), Row(0, []))
    if table.is_typed or not table.sample:
        return table
    # With the flag, any table counts as a matrix, so its shape must tell where names stand.
    has_top = has_side = is_matrix(source, table.sample)
    if (source.options.edges_format or not has_top) and (shape := _bare_shape(table)):
        is_named = shape[0] == shape[1] and not header.cells[0]
        has_top = is_named or shape[0] > shape[1]
        has_side = is_named or shape[1] > shape[0]
    elif not has_top:
        return table
    is_below = table.lines >= header.line + has_top
    body = table.cells.filter(_is_filled(table) & is_below)
    columns = list(map(as_text, body.columns))
    sources = columns.pop(0).combine_chunks() if has_side else None
    # R writes no corner.
    names = header.cells[-len(columns) :] if has_top else map(str, range(len(columns)))
    targets = pa.array(names, TEXT) if has_top or sources is None else sources
    sources = targets if sources is None else sources
    cells = encode([chunk for column in columns for chunk in column.chunks])
    codes = cells.codes.reshape(len(columns), -1).T
    row, column = np.nonzero(~matches(cells.values, _NO_EDGE)[codes])
    weights = pc.if_else(matches(cells.values, TRUE), "1", cells.values)
    numbering = None if has_top or has_side else range(len(targets))
    how = "an adjacency matrix" + ", of nodes that count from 0" * bool(numbering)
    source.note(f"read it as {how}. If not, pass --edges-format table.")
    edges = sources.take(row), targets.take(column), weights.take(codes[row, column])
    found = array_table(source, edges, ["source", "target", "weight"])
    lone = [] if source.options.bipartite else sources.to_pylist() + targets.to_pylist()
    return replace(found, lone_nodes=list(filter(None, lone)), numbering=numbering)


def _is_filled(table: Table) -> np.ndarray:
    ends = table.cells.columns[0], table.cells.columns[-1]
    return ~(equal_to(ends[0], "") & equal_to(ends[1], ""))


def _bare_shape(table: Table) -> tuple[int, int] | None:
    """The rows and the columns of a square of numbers, with names on at most one side."""
    options, width = table.source.options, table.cells.num_columns
    stated = options.edges_format or options.source_column
    if stated not in (None, "matrix") or (width < 5 and not stated):
        return None
    height = int(_is_filled(table).sum()) if len(table.lines) < 3 * width else 0
    if abs(height - width) > 1 or {len(row.cells) for row in table.sample} != {width}:
        return None
    rows = (row.cells[width > height :] for row in table.sample[height > width :])
    cells = pa.array(set(chain(*rows)), TEXT)
    is_numeric = matches(cells, _ENTRY).all()
    return (height, width) if is_numeric and matches(cells, _ZERO).any() else None
