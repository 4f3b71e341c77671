"""Delimited text. pyarrow parses regular blocks, and Python's csv module the others."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pyg_relprop.io import limits
from pyg_relprop.io.decoding import text_blocks
from pyg_relprop.io.dialect import SAMPLE_LINES, SPACES, Dialect, detect_dialect
from pyg_relprop.io.source import Source
from pyg_relprop.io.table import (
    TEXT,
    Chunk,
    Row,
    Table,
    Window,
    as_text,
    chunk_of,
    take_sample,
    too_long,
)

_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?\n')
_END = "end"


def first_lines(source: Source, rewrite: Callable[[str], str] = str) -> list[str]:
    """Lines that are not empty, enough of them to get past the comments."""
    lines: list[str] = []
    plain = size = 0
    for _, block in text_blocks(source):
        for line in filter(str.strip, rewrite(block).split("\n")):
            lines.append(line)
            plain += line.lstrip()[0] not in "#%/"
            if plain >= 2 * SAMPLE_LINES:
                return lines
        if (size := size + len(block)) > limits.MAX_LINE // 4:
            break
    return lines


@dataclass
class TextFile:
    """``rewrite`` changes each block before it is parsed, and keeps its lines."""

    source: Source
    dialect: Dialect
    rewrite: Callable[[str], str] = str
    _open_row: str = field(default="", init=False)
    _open_line: int = field(default=0, init=False)

    @classmethod
    def detect(
        cls,
        source: Source,
        rewrite: Callable[[str], str] = str,
        delimiter: str | None = None,
    ) -> "TextFile":
        csv.field_size_limit(limits.MAX_LINE)
        lines = first_lines(source, rewrite)
        hint = _EXCEL_HINT.match(lines[0] + "\n") if lines else None
        stated = source.options.delimiter or (hint[1] if hint else delimiter)
        dialect = detect_dialect(lines[bool(hint) :], source.options, stated)
        if not any(map(dialect.clean, lines)):
            raise source.error(
                "has no rows at its start. Check that it is the right file."
            )
        return cls(source, dialect, rewrite)

    def table(self) -> Table:
        sample, is_whole = take_sample(self._bounded(self.rows()))
        return Table(self.source, sample, is_whole, self.read, self.dialect.delimiter)

    def rows(self) -> Iterator[Row]:
        for line, block in self._blocks():
            if not block.isspace():
                yield from self._parse_rows(line, block)

    def read(self, window: Window) -> Iterator[Chunk]:
        # Each column of a block has a fixed cost.
        size = min(1024 * len(window.positions), limits.MAX_LINE)
        for line, block in self._blocks(size):
            yield self._parse_columns(line, block, window) or chunk_of(
                self.source, self._parse_rows(line, block), window
            )

    def _bounded(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            self.source.check_columns(len(row.cells))
            yield row

    def _blocks(self, size: int = 0) -> Iterator[tuple[int, str]]:
        """A row whose quote is still open at the end of a block begins the next."""
        self._open_row = ""
        for line, block in text_blocks(self.source, size):
            if line == 1 and (hint := _EXCEL_HINT.match(block)):
                line, block = 2, block[hint.end() :]
            block = self.rewrite(block)
            if self._open_row:
                line, block = self._open_line, self._open_row + block
            self._open_row = ""
            yield line, block
            if len(self._open_row) > limits.MAX_LINE // 2:
                break
        if self._open_row:
            raise self.source.error(
                "a quote is never closed. Mend that row.", self._open_line
            )

    def _parse_rows(self, first: int, block: str) -> Iterator[Row]:
        dialect, raw = self.dialect, block.split("\n")[:-1]
        lines = (
            list(map(dialect.clean, raw)) if dialect.may_need_cleaning(block) else raw
        )
        if dialect.delimiter == SPACES:
            lines = [line and line.replace("\t", " ").strip() for line in lines]
        fed = [f"{line or ''}\n" for line in lines] + [_END]
        reader = csv.reader(fed, delimiter=dialect.delimiter, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if reader.line_num == len(fed):
                    break
                if lines[done] is not None:
                    yield Row(first + done, cells)
                done = reader.line_num
        except csv.Error as error:
            raise self.source.error(f"{error}. Mend that row.", first + done) from None
        if done < len(raw):  # A quote has swallowed the last line that we fed.
            self._open_line = first + done
            self._open_row = "\n".join(raw[done:]) + "\n"

    def _parse_columns(self, first: int, block: str, window: Window) -> Chunk | None:
        """Nothing unless each line is one row of the usual width."""
        delimiter, width = self.dialect.delimiter, self.dialect.width
        if (
            self.dialect.may_need_cleaning(block)
            or not delimiter.isascii()
            or max(window.positions) >= width
        ):
            return None
        if delimiter == SPACES:
            block = _single_spaces(block)
        elif '"' in block and (f"{delimiter} " in block or "\n " in "\n" + block):
            return None  # pyarrow sees no quote after a space.
        count = block.count("\n")
        skipped = min(max(window.start - first, 0), count)
        block, first = block.split("\n", skipped)[-1], first + skipped
        count -= skipped
        beyond = range(window.width, width)
        wanted = [str(i) for i in (*window.positions, *beyond)]
        # An open quote would swallow this added row, and so shows in the count.
        raw = f"{block}{delimiter * (width - 1)}\n".encode()
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(raw),
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(width))),
                    block_size=len(raw) + 1,
                    use_threads=False,
                ),
                arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, TEXT),
                    include_columns=wanted,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count + 1:
            return None
        columns = [column.chunk(0)[:count] for column in table.combine_chunks().columns]
        for extra in columns[len(window.positions) :]:
            if (row := pc.index(pc.not_equal(as_text(extra), ""), True).as_py()) >= 0:
                raise too_long(self.source, first + row)
        return Chunk(range(first, first + count), columns[: len(window.positions)])


def _single_spaces(block: str) -> str:
    """Runs within quotes are part of a name, so such a block is left as it is."""
    block = block.replace("\t", " ")
    if '"' in block:
        return block
    while "  " in block:
        block = block.replace("  ", " ")
    return block.replace(" \n", "\n").replace("\n ", "\n").lstrip(" ")
