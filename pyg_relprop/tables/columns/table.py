"""A table's columns as one matrix, with a note of how each was read."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import scipy.sparse
from scipy.sparse import csr_array

from pyg_relprop.core.features import ColumnType, NamedMatrix
from pyg_relprop.core.memory import check_fits
from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.booleans import read_booleans
from pyg_relprop.tables.columns.levels import read_levels
from pyg_relprop.tables.columns.numbers import decimal_of, read_numbers
from pyg_relprop.tables.columns.text import is_list
from pyg_relprop.tables.columns.times import read_times
from pyg_relprop.tables.columns.vectors import read_vectors
from pyg_relprop.tables.columns.words import read_words
from pyg_relprop.utils.torch_state import CPU

# The first that does not decline reads the column.
READERS = (
    read_numbers,
    read_booleans,
    read_times,
    read_vectors,
    read_words,
    read_levels,
)
DENSE_CELLS = 1 << 25
# Wider tables are words or embeddings, whose digits float32 holds.
_PRECISE_COLUMNS = 256
_NAMED = 8  # Columns of one kind in the note.


@dataclass(frozen=True)
class TypedTable:
    """``readings`` has the dense ones first. ``left_out`` pairs names with reasons."""

    readings: list[tuple[str, Reading]]
    left_out: list[tuple[str, str]]
    decimal: str | None = None

    def named(self, rows: np.ndarray) -> NamedMatrix:
        """The :meth:`matrix`, with what a model needs to read another table alike."""
        columns = tuple(
            ColumnType(name, r.how, tuple(r.parts), self.decimal, r.day_first)
            for name, r in self.readings
            if name or not r.parts or r.how != "numbers"  # An array has no names.
        )
        return NamedMatrix(self.matrix(rows), self.names, columns)

    @property
    def names(self) -> list[str]:
        """Of the columns of :meth:`matrix`."""
        return [
            f"{name}: {part}" if reading.parts else name
            for name, reading in self.readings
            for part in reading.parts or [""]
        ]

    def matrix(self, rows: np.ndarray) -> np.ndarray | csr_array:
        """The given rows, where -1 stands for one without values. It is sparse if large."""
        parts = [reading.values for _, reading in self.readings]
        dense = [part.T for part in parts if isinstance(part, np.ndarray)]
        size = len(rows) * sum(len(part) * part.itemsize for part in dense)
        check_fits("The features", size, CPU, "Keep fewer columns.")
        is_given = rows[:, None] >= 0
        flags = [csr_array(p[rows].multiply(is_given)) for p in parts[len(dense) :]]
        numbers = np.vstack(dense).T[rows] if dense else np.zeros((len(rows), 0), "f4")
        numbers[rows < 0] = np.nan
        if not flags:
            return numbers
        x = scipy.sparse.hstack([csr_array(numbers), *flags], format="csr")
        return x.toarray() if x.shape[0] * x.shape[1] <= DENSE_CELLS else x

    @property
    def notes(self) -> Iterator[str]:
        kinds: dict[str, list[str]] = {}
        for name, reading in self.readings:
            how = f"{reading.how} {reading.remark}".strip()
            size = f" ({len(reading.parts):,})" if reading.parts else ""
            kinds.setdefault(how, []).append(f"{name[:40]!r}{size}")
        if kinds:
            yield f"read {'; '.join(f'{_some(v)} as {how}' for how, v in kinds.items())}."
        for reason in dict.fromkeys(reason for _, reason in self.left_out):
            names = [repr(name[:40]) for name, why in self.left_out if why == reason]
            yield f"left out {_some(names)}: {reason}."


def _some(names: Sequence[str]) -> str:
    if len(names) <= _NAMED:
        return ", ".join(names)
    return f"{', '.join(names[:3])} and {len(names) - 3:,} more up to {names[-1]}"


def read_table(
    columns: Sequence[tuple[str, Cells]], categorical: Collection[str] = ()
) -> TypedTable:
    """A decimal mark that some columns show also holds for those that show none."""
    marks = {decimal_of(cells) for _, cells in columns}
    shown = next((mark for mark in ",." if mark in marks), None)
    readings, left_out = [], []
    for name, cells in columns:
        if shown:
            spelling = replace(cells.spelling, shown_decimal=shown)
            cells = replace(cells, spelling=spelling)
        found = _read(cells, name in categorical)
        if found is None:
            left_out.append((name, "the text differs from row to row"))
        elif _is_empty(found.values):
            left_out.append((name, "there are no values"))
        else:
            if len(columns) > _PRECISE_COLUMNS and found.how == "numbers":
                found = replace(found, values=found.values.astype(np.float32))
            readings.append((name, found))
    readings.sort(key=lambda pair: not isinstance(pair[1].values, np.ndarray))
    return TypedTable(readings, left_out, shown)


def _is_empty(values: np.ndarray | csr_array) -> bool:
    if isinstance(values, np.ndarray):
        return bool(np.isnan(values).all())
    return not values.nnz


def _read(cells: Cells, is_categorical: bool) -> Reading | None:
    kind = cells.array.type
    if is_categorical or pa.types.is_dictionary(kind):
        return read_levels(cells)
    # A column that has a type need not be turned into text for the others to decline.
    by_type = [read_vectors] * is_list(kind) + [read_times] * pa.types.is_temporal(kind)
    return next(filter(None, (reader(cells) for reader in (*by_type, *READERS))), None)
