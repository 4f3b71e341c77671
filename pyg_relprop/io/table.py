"""What every format is turned into: a sample to look at, and columns in bulk."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.io.decoding import even_out
from pyg_relprop.io.source import FileError, Source

TEXT = pa.large_string()
SAMPLE_ROWS = 10_000
_SAMPLE_CELLS = 1_000_000
_CHUNK_ROWS = 1 << 16


class Row(NamedTuple):
    line: int
    cells: list[str]


class Chunk(NamedTuple):
    lines: Sequence[int]
    columns: list[pa.Array]


class Window(NamedTuple):
    """Columns to read, from line ``start``. No cell may lie beyond ``width``."""

    positions: Sequence[int]
    start: int
    width: int


Reader: TypeAlias = Callable[[Window], Iterator[Chunk]]


@dataclass
class Table:
    """The last fields hold what some formats state, and others leave to be guessed.

    Attributes:
        sample: The first rows that are not empty, as trimmed text.
        is_whole: Whether there are no more.
        has_header: If it is stated, the file has no title either.
        lone_nodes: Ids that the file lists without an edge; complete once it is read.
        numbering: The ids of a matrix's rows.
    """

    source: Source
    sample: list[Row]
    is_whole: bool
    read: Reader
    delimiter: str | None = None
    has_header: bool | None = None
    undirected: bool = False
    lone_nodes: list[str] = field(default_factory=list)
    numbering: range | None = None

    def with_header(self, names: Sequence[str]) -> "Table":
        self.sample.insert(0, Row(0, list(names)))
        self.has_header = True
        return self


def _sample_size(width: int) -> int:
    return max(20, min(SAMPLE_ROWS, _SAMPLE_CELLS // width))


def take_sample(rows: Iterable[Row]) -> tuple[list[Row], bool]:
    sample, widest = [], 0
    for line, cells in rows:
        if any(trimmed := [cell.strip() for cell in cells]):
            sample.append(Row(line, trimmed))
            widest = max(widest, len(cells))
            if len(sample) >= _sample_size(widest):
                return sample, False
    return sample, True


def too_long(source: Source, line: int) -> FileError:
    return source.error(
        "this row has more cells than the table. Quote names that hold the delimiter.",
        line,
    )


def chunk_of(source: Source, rows: Iterable[Row], window: Window) -> Chunk:
    lines, padded, width = [], [], window.width
    for line, cells in rows:
        if line >= window.start:
            if len(cells) > width and "".join(cells[width:]).strip():
                raise too_long(source, line)
            lines.append(line)
            padded.append(cells)
    columns = (
        [cells[i] if i < len(cells) else "" for cells in padded]
        for i in window.positions
    )
    return Chunk(lines, [pa.array(column, TEXT) for column in columns])


def row_table(source: Source, rows: Callable[[], Iterator[Row]]) -> Table:
    """For formats that are parsed row by row."""

    def read(window: Window) -> Iterator[Chunk]:
        stream = rows()
        count = min(_CHUNK_ROWS, 1 + _SAMPLE_CELLS // len(window.positions))
        while batch := list(islice(stream, count)):
            yield chunk_of(source, batch, window)

    return Table(source, *take_sample(rows()), read)


def column_table(
    source: Source,
    width: int,
    batches: Callable[[Sequence[int]], Iterable[list[pa.Array]]],
) -> Table:
    """For formats with typed columns. ``batches`` yields those at the given positions."""
    source.check_columns(width)
    source.unit = "row"

    def read(window: Window) -> Iterator[Chunk]:
        first = 1
        for columns in batches(window.positions):
            yield Chunk(range(first, first + len(columns[0])), columns)
            first += len(columns[0])

    def rows() -> Iterator[Row]:
        count = _sample_size(width)
        for lines, columns in read(Window(range(width), 1, width)):
            for first in range(0, len(lines), count):
                part = (as_text(c[first : first + count]).to_pylist() for c in columns)
                for i, cells in enumerate(zip(*part, strict=True), start=first):
                    yield Row(lines[i], list(cells))

    sample, is_whole = take_sample(rows()) if width else ([], True)
    return Table(source, sample, is_whole, read, has_header=False)


def array_table(source: Source, columns: Sequence[pa.Array]) -> Table:
    def batches(positions: Sequence[int]) -> Iterator[list[pa.Array]]:
        for first in range(0, len(columns[0]), _CHUNK_ROWS):
            yield [columns[i][first : first + _CHUNK_ROWS] for i in positions]

    return column_table(source, len(columns), batches)


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed, and empty where a cell is missing."""
    if pa.types.is_floating(column.type):  # Arrow spells 1e10 and above with exponents.
        column = column.cast(pa.float64()) if column.type == pa.float16() else column
        is_whole = pc.and_(
            pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53)
        )
        whole = column.cast(pa.int64(), safe=False).cast(TEXT)
        column = pc.if_else(is_whole, whole, column.cast(TEXT))
    try:
        text = column.cast(TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # Lists, bytes and the like.
        text = pa.array([cell_text(cell) for cell in column.to_pylist()], TEXT)
    return pc.utf8_trim_whitespace(text.fill_null("") if text.null_count else text)


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else even_out(str(value))
