"""Reads a table as the one that a model was fitted on: the same columns, read alike."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyg_relprop.core.features import ColumnType
from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.booleans import read_booleans
from pyg_relprop.tables.columns.levels import match_levels
from pyg_relprop.tables.columns.numbers import as_numbers
from pyg_relprop.tables.columns.spelling import recased
from pyg_relprop.tables.columns.table import TypedTable
from pyg_relprop.tables.columns.times import read_times
from pyg_relprop.tables.columns.vectors import read_vectors
from pyg_relprop.tables.columns.words import match_words

_READERS = {
    "numbers": (as_numbers, read_booleans),
    "booleans": (read_booleans,),
    "times": (read_times,),
    "vectors": (read_vectors,),
}


def match_table(
    columns: Sequence[tuple[str, Cells]], expected: Sequence[ColumnType], title: str
) -> TypedTable:
    """Columns go by name, in any order and case. ``title`` names the table in messages."""
    given: dict[str, list[Cells]] = {}
    names = recased([name for name, _ in columns], [column.name for column in expected])
    for name, (_, cells) in zip(names, columns, strict=True):
        given.setdefault(name, []).append(cells)
    readings, missing = [], []
    for column in expected:
        if given.get(column.name):
            readings.append((column.name, _read(given[column.name].pop(0), column)))
        else:
            missing.append(repr(column.name))
    if missing:
        more = f" and {len(missing) - 8:,} more" * (len(missing) > 8)
        raise ValueError(
            f"{title} lacks the column{'s' * (len(missing) > 1)} "
            f"{', '.join(missing[:8])}{more}, which the model was fitted on. Add what is "
            "missing, with empty cells where nothing is known."
        )
    unused = [(name, "the model does not use it") for name in given if given[name]]
    return TypedTable(readings, unused)


def _read(cells: Cells, column: ColumnType) -> Reading:
    if column.how == "categories":
        return match_levels(cells, column.parts)
    if column.how == "words":
        return match_words(cells, column.parts)
    told, width = cells.spelling, max(len(column.parts), 1)
    day_first = column.day_first if told.day_first is None else told.day_first
    spelling = replace(told, shown_decimal=column.decimal, day_first=day_first)
    cells = replace(cells, spelling=spelling)
    is_empty = cells.array.null_count == len(cells.array)
    for reader in () if is_empty else _READERS[column.how]:
        if (found := reader(cells)) and found.values.shape[1] == width:
            return replace(found, how=column.how)
    if not cells.is_known.any():
        gaps = np.full((len(cells.array), width), np.nan)
        return Reading(column.how, gaps, column.parts)
    what = f"vectors of {width} numbers" if column.parts else column.how
    fix = "Give the column such values, or leave its cells empty."
    problem = f"stands where the model expects {what}"
    raise cells.error(cells.is_known, problem, fix)
