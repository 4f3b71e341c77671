"""What every format is turned into: one Arrow table, and a sample of it to look at."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pyg_relprop.tables.columns.text import TEXT, as_text, cell_text
from pyg_relprop.tables.source import Source

SAMPLE_ROWS, _SAMPLE_CELLS = 10_000, 1_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    """The last fields hold what some formats state, and others leave to be guessed.

    Attributes:
        cells: Its columns go by position. Null pads a short row of text.
        lines: Where each row stands in the file.
        names: A header that is not among the cells.
        lone_nodes: Ids that the file lists without an edge.
        numbering: The ids of a matrix's rows.
    """

    source: Source
    cells: pa.Table
    lines: np.ndarray
    names: Sequence[str] | None = None
    delimiter: str | None = None
    is_typed: bool = False
    undirected: bool = False
    lone_nodes: Sequence[str] = ()
    numbering: range | None = None

    @cached_property
    def sample(self) -> list[Row]:
        return take_sample(self._rows())

    @property
    def is_whole(self) -> bool:
        """Whether the sample is."""
        return len(self.sample) < _sample_size(self.cells.num_columns)

    def _rows(self) -> Iterator[Row]:
        step = _sample_size(self.cells.num_columns)
        for first in range(0, len(self.cells), step):
            part = self.cells[first : first + step].columns
            columns = [(as_text(c) if self.is_typed else c).to_pylist() for c in part]
            for line, *cells in zip(self.lines[first:], *columns, strict=False):
                yield Row(int(line), [cell for cell in cells if cell is not None])


def _sample_size(width: int) -> int:
    return max(20, min(SAMPLE_ROWS, _SAMPLE_CELLS // max(width, 1)))


def take_sample(rows: Iterable[Row]) -> list[Row]:
    """The first rows that are not empty, as trimmed text."""
    sample: list[Row] = []
    for line, cells in rows:
        if any(trimmed := [cell.strip() for cell in cells]):
            sample.append(Row(line, trimmed))
            if len(sample) >= _sample_size(len(cells)):
                break
    return sample


def row_table(source: Source, rows: Iterable[Row]) -> Table:
    """For formats that are parsed row by row."""
    lines, cells = tuple(zip(*rows, strict=True)) or ((), ())
    source.check_columns(width := max(map(len, cells), default=0))
    source.check_unpacked(4 * width * len(cells))
    columns = [pa.array(column, pa.string()) for column in zip_longest(*cells)]
    return Table(source, _joined(columns), np.array(lines * (width > 0), np.int32))


def _joined(columns: Sequence[pa.Array]) -> pa.Table:
    return pa.table(list(columns), list(map(str, range(len(columns)))))


def array_table(
    source: Source, columns: Sequence[pa.Array], names: Sequence[str] | None = None
) -> Table:
    """For formats with typed columns, which have no title and no header among their cells."""
    source.check_columns(len(columns))
    source.unit, cells = "row", _joined(columns)
    lines = np.arange(1, len(cells) + 1, dtype=np.int32)
    return Table(source, cells, lines, names, is_typed=True)


def record_table(source: Source, records: Sequence[dict]) -> Table:
    keys = dict.fromkeys(chain(*records))
    source.check_unpacked(16 * len(keys) * len(records))
    columns = [pa.array([cell_text(r.get(key)) for r in records], TEXT) for key in keys]
    return array_table(source, columns, list(map(str, keys)))
