"""Tables of pandas, Arrow and Polars."""

import io
import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pyg_relprop.core.features import ColumnType, NamedMatrix
from pyg_relprop.tables.columns.base import Cells
from pyg_relprop.tables.columns.matching import match_table
from pyg_relprop.tables.columns.naming import SOURCE, TARGET, is_called
from pyg_relprop.tables.columns.table import read_table
from pyg_relprop.tables.columns.text import TEXT, cell_text
from pyg_relprop.tables.options import FileOptions
from pyg_relprop.tables.roles.choice import Roles
from pyg_relprop.tables.roles.ends import ENDS, take_ends
from pyg_relprop.tables.roles.kinds import clash_of_kinds
from pyg_relprop.tables.roles.sheet import Sheet
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import array_table

_log = logging.getLogger("pyg_relprop")


def read_frame(frame: Any, name: str, expected: Sequence[ColumnType]) -> NamedMatrix:
    """If any columns are ``expected``, those alone are read."""
    columns = [
        (title, Cells(f"column {title!r} of {name}", array))
        for title, array in columns_of(frame)
    ]
    table = match_table(columns, expected, name) if expected else read_table(columns)
    notes = [f"{name}: {note}" for note in table.notes]
    has_remarks = any(reading.remark for _, reading in table.readings)
    is_news = not expected and any(r.how != "numbers" for _, r in table.readings)
    if has_remarks if expected else table.left_out:
        warnings.warn(" ".join(notes), stacklevel=2)
    elif has_remarks or is_news or table.left_out:
        _log.warning(" ".join(notes))  # The lowest level that shows without any setup.
    return table.named(np.arange(len(frame)))


def columns_of(frame: Any) -> list[tuple[str, pa.Array]]:
    frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
    if hasattr(frame, "iloc"):
        return [(str(name), from_pandas(column)) for name, column in frame.items()]
    table = frame.to_arrow() if hasattr(frame, "to_arrow") else pa.table(frame)
    table = table.flatten()
    return list(zip(table.column_names, table.columns, strict=True))


def from_pandas(column: Any) -> pa.Array:
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    elif str(column.dtype).startswith("Sparse"):
        column = column.sparse.to_dense()
    elif str(column.dtype) == "category":  # Its levels may be of any type.
        return pa.array(map(cell_text, _cells(column)), TEXT).dictionary_encode()
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Cells of several types.
        return pa.array(map(cell_text, _cells(column)), TEXT)


def _cells(column: Any) -> list[object]:
    cells = column.astype(object).where(column.notna(), None)
    return [cell.tolist() if hasattr(cell, "tolist") else cell for cell in cells]


def ends_of(frame: Any) -> np.ndarray:
    """``[2, edges]``. The two columns are found as those of a file are."""
    names = map(str, getattr(frame, "column_names", frame.columns))
    has_source = any(is_called(name, SOURCE) for name in names)
    if len(frame) == 2 != len(frame.columns) and not has_source:
        return np.asarray(frame)  # It has the shape of an edge index.
    titles, arrays = zip(*columns_of(frame), strict=True)
    source = Source("edge_index", "edges", io.BytesIO(), FileOptions(), [], "frame")
    sheet = Sheet(array_table(source, arrays, titles), *ENDS)
    sheet.settle_header(set())
    has_choice = take_ends(roles := Roles(sheet), set())
    first, second = ends = [roles.taken[role] for role in ENDS]
    is_named = first.is_called(SOURCE) and second.is_called(TARGET)
    roles.report(is_guess=first.number > second.number or (has_choice and not is_named))
    for note in source.notes:
        _log.warning(note)
    if roles.free:
        warnings.warn(
            f"Every row of the table is an edge, and its {roles.free[0]} is not read. "
            "Pass weights as edge_weight, and only the two ends as the graph.",
            stacklevel=2,
        )
    if clash := clash_of_kinds(ends, lambda: sheet.read(ends).coded(ends)):
        raise ValueError(
            f"edge_index {clash}. If they are two, number them apart or pass HeteroData. "
            "If they are one, name the columns source and target."
        )
    is_pandas = hasattr(frame, "iloc")
    ids = [
        _ids(frame.iloc[:, e.position] if is_pandas else frame[e.name]) for e in ends
    ]
    # NumPy would join signed and unsigned integers as floats, which lose digits.
    return np.stack(ids, dtype=None if ids[0].dtype.kind == ids[1].dtype.kind else "O")


def _ids(column: Any) -> np.ndarray:
    """Whole floats, which a merge or a gap leaves behind, become integers."""
    import pandas

    if (is_missing := pandas.isna(ids := np.asarray(column))).any():
        raise ValueError(
            f"An end of edge {is_missing.argmax()} is missing. Fill it in or drop the row."
        )
    if ids.dtype.kind != "f":
        return ids
    if (is_rounded := ~(np.spacing(abs(ids)) <= 1)).any():
        raise ValueError(
            f"edge_index has the id {ids[is_rounded][0]:g}, which lost digits when it "
            "became a float. Keep the ids as text or integers."
        )
    return ids.astype("i8") if (ids == ids.round()).all() else ids
