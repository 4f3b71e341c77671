"""Delimited text, without its comments. CleverCSV finds the delimiter, and pyarrow parses."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pyg_relprop.tables import limits
from pyg_relprop.tables.columns.missing import BARE_NA, SPREADSHEET_ERROR
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Row, Table

SPACES, ONE_COLUMN = " ", "\x1f"
_NO_ROW = "\x1e"  # It takes a comment's place, so that the lines keep their numbers.
_SNIFFED_LINES, _SNIFFED_WIDTH = 100, 2000
_COMMENT = rf'[^\S\n]*"?(?!{SPREADSHEET_ERROR})(?:#+|%+|//+)'
# The rules and the count of rows that database shells print.
_DECORATION = r"(?=.*---)[-+=|:,; \t]+$|\(\d+ rows?( affected)?\)[ \t]*$"
_WITH_DECIMAL_COMMA = r"([^,\s]+ +){2,}-?\d+,\d+"
_QUOTED = r'"(?:[^"]|"")*+"'
_UNQUOTED_IN_R = r"[-+.,;|\s\deE]|NA|NaN|Inf|TRUE|FALSE"


@dataclass(frozen=True)
class Text:
    """Each line of the ``text`` ends in a line feed. ``width`` is the usual count of cells."""

    source: Source
    text: str
    delimiter: str
    width: int

    @classmethod
    def of(cls, source: Source, text: str, delimiter: str = "") -> "Text":
        from clevercsv import Sniffer

        told = source.options
        if hint := re.match(r'"?sep=([^"\n])"?\n', text):  # Excel's.
            text, delimiter = f"{_NO_ROW}\n{text[hint.end() :]}", hint[1]
        if _holds(text, "---", " row)", " rows)", "affected)"):
            text = re.sub(f"(?m)^(?:{_DECORATION})", _NO_ROW, text)
        if mark := re.escape(told.comment or ""):
            comment = rf"(?m)(^[^\S\n]*|[^\S\n]+)(?!{SPREADSHEET_ERROR}){mark}.*"
            text = re.sub(comment, lambda found: _NO_ROW * _is_line(found), text)
        lines = first_lines(text, has_comments=told.comment is None)
        if not lines:
            raise source.error("has no rows. Check the path.")
        # A title may stand above the table, and a header shows the delimiter best.
        sample = [line[:_SNIFFED_WIDTH] for line in lines[:2] + lines[2:][-3:]]
        if not (delimiter := told.delimiter or delimiter):
            body = sample[2:] or sample
            has_fractions = all(re.fullmatch(_WITH_DECIMAL_COMMA, row) for row in body)
            marks = list("\t;|" if has_fractions else "\t;|,")
            dialect = Sniffer().sniff("\n".join(sample), marks)
            delimiter = (dialect and dialect.delimiter) or SPACES
        found = cls(source, "\n".join(lines) + "\n", delimiter, 0)._tightened()
        widths = Counter(map(len, found._reader()))
        usual = max(widths, key=lambda width: (width > 1, widths[width], width))
        found = replace(found, width=usual)
        if told.comment is None and _holds(text, "#", "%", "//"):
            text = re.sub(rf"(?m)^{_COMMENT}(.*)", found._unless_data, text)
        return replace(found, text=text)._tightened()

    def _unless_data(self, line: re.Match[str]) -> str:
        """A line that fits the table, such as "#a,#b", may be no comment."""
        fits = line[1][:1].strip() and line[0].count(self.delimiter) + 1 == self.width
        return line[0] if fits else _NO_ROW

    def _tightened(self) -> "Text":
        """Without the spaces that align cells, or that would hide a quote."""
        text, mark = self.text, re.escape(self.delimiter)
        if self.delimiter == SPACES and (
            text[0] == " " or _holds(text, "\t", "  ", " \n", "\n ")
        ):
            spaces = rf"(?m)({_QUOTED})|^[ \t]+|[ \t]+$|([ \t]{{2,}}|\t)"
            text = re.sub(spaces, lambda gap: gap[1] or SPACES * bool(gap[2]), text)
        elif _holds(text, ' "') and self.delimiter != SPACES:
            text = re.sub(rf"(?<![^{mark}\n]) *({_QUOTED})", r"\1", text)
        return replace(self, text=text)

    def _reader(self) -> Any:
        csv.field_size_limit(limits.MAX_LINE + len(self.text))
        lines = (line[0] for line in re.finditer(".*\n", self.text))
        return csv.reader(lines, delimiter=self.delimiter)

    def rows(self) -> Iterator[Row]:
        """One by one, for a look at the first and for rows of any length."""
        for cells in (reader := self._reader()):
            if cells != [_NO_ROW]:
                yield Row(reader.line_num, cells)

    def table(self) -> Table:
        source, ragged = self.source, defaultdict(list)
        source.check_columns(self.width)

        def set_aside(row: Any) -> str:
            ragged[row.actual_columns].append((row.number, row.text))
            return "skip"

        # An open quote swallows this last row, and so shows.
        last = f"{_NO_ROW}\n" * _holds(self.text, '"', _NO_ROW)
        parts = [self._parsed(self.text + last, self.width, set_aside)]
        if not ragged and not last:
            lines = np.arange(1, len(parts[0]) + 1, dtype=np.int32)
            return Table(source, parts[0], lines, None, self.delimiter)
        aside = [number for rows in ragged.values() for number, _ in rows]
        numbers = np.arange(1, len(parts[0]) + len(aside) + 1, dtype=np.int32)
        source.check_columns(widest := max([self.width, *ragged]))
        source.check_unpacked(4 * widest * len(numbers))
        for width, rows in ragged.items():
            text = "".join(f"{line}\n" for _, line in rows)
            parts.append(self._parsed(text, width))
        cells = pa.concat_tables(parts, promote_options="default")
        odd = np.array(aside, "i4")
        lines = np.r_[np.delete(numbers, odd - 1), odd]
        order = np.argsort(lines, kind="stable")
        has_breaks_in_cells = len(lines) < self.text.count("\n") + bool(last)
        if has_breaks_in_cells:
            counts = (pc.count_substring(column, "\n") for column in cells.columns)
            breaks = sum(np.asarray(count.fill_null(0)) for count in counts)
            lines[order[1:]] += np.cumsum(np.asarray(breaks)[order[:-1]], dtype="i4")
        is_row = np.asarray(pc.not_equal(cells[0], _NO_ROW))
        if last and is_row[order[-1]]:
            raise source.error("a quote is never closed. Mend it.", lines[order[-1]])
        order = order[is_row[order]]
        if (order == np.arange(len(order))).all():
            cells = cells[: len(order)]
        else:
            large = pa.schema((name, pa.large_string()) for name in cells.column_names)
            cells = cells.cast(large).take(order)
        return Table(source, cells, lines[order], None, self.delimiter)

    def _parsed(self, text: str, width: int, set_aside: Any = None) -> pa.Table:
        types = dict.fromkeys(map(str, range(width)), pa.string())
        reading = {"block_size": limits.MAX_LINE, "column_names": list(types)}
        parsing = {"newlines_in_values": True, "ignore_empty_lines": False}
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(text.encode()),
                arrow_csv.ReadOptions(use_threads=False, **reading),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, invalid_row_handler=set_aside, **parsing
                ),
                arrow_csv.ConvertOptions(column_types=types),
            )
        except pa.ArrowInvalid:
            closed = re.match(rf"(?:(?:{_QUOTED}|[^\n\"]){{0,99999}}+\n)*+", text)
            raise self.source.error(
                f"this row is longer than the limit of {limits.MAX_LINE >> 20} MB. Check "
                "that each row ends in a line break, and that each quote is closed.",
                text.count("\n", 0, closed.end() if closed else 0) + 1,
            ) from None


def _holds(text: str, *signs: str) -> bool:
    """A single character is found many times faster."""
    return any(sign[-1] in text and sign in text for sign in signs)


def _is_line(found: re.Match[str]) -> bool:
    return found.start() == 0 or found.string[found.start() - 1] == "\n"


def first_lines(text: str, has_comments: bool = True) -> list[str]:
    """Those that are neither empty nor, unless all are, like a comment."""
    comment = f"(?!{_COMMENT})" * has_comments
    filled = re.finditer(rf"(?m)^{comment}[^\S\n]*[^\s{_NO_ROW}].*", text)
    lines = [line[0] for line in islice(filled, _SNIFFED_LINES)]
    return lines or (first_lines(text, False) if has_comments else [])


def read_node_text(source: Source) -> Table:
    found = Text.of(source, source.text())
    head = found.text[:4096].rpartition("\n")[0]
    unquoted = re.sub(_QUOTED, "", head)
    is_from_r = unquoted != head and not re.sub(_UNQUOTED_IN_R, "", unquoted)
    if is_from_r and source.options.unknown is None:
        mark = re.escape(found.delimiter)
        bare = rf"({_QUOTED})|(?<![^{mark}\n])NA(?=[{mark}\n])"
        text = re.sub(bare, lambda match: match[1] or f'"{BARE_NA}"', found.text)
        found = replace(found, text=text)
    return found.table()
