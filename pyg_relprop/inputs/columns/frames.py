"""Tables of pandas, Arrow and Polars."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pyg_relprop.core.features import ColumnType
from pyg_relprop.inputs.columns.base import Cells
from pyg_relprop.inputs.columns.matching import match_table
from pyg_relprop.inputs.columns.table import read_table
from pyg_relprop.inputs.columns.text import TEXT, cell_text
from pyg_relprop.inputs.features.blocks import NamedMatrix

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
