"""Finds the title and the header in a table's sample."""

import re
from collections import Counter
from collections.abc import Sequence, Set
from itertools import product

import numpy as np

from pyg_relprop.inputs.columns.missing import MISSING, MISSING_WORDS
from pyg_relprop.inputs.columns.naming import fold, is_column_name
from pyg_relprop.inputs.columns.numbers import NUMBER
from pyg_relprop.inputs.columns.text import equal_to
from pyg_relprop.inputs.roles.column import loose
from pyg_relprop.io.formats.table import Row, Table
from pyg_relprop.io.sheets.ids import LOCAL_NUMBER
from pyg_relprop.io.sources.source import FileError
from pyg_relprop.utils.errors import listing

_TITLE_ROWS = 10
_SHAPE_ROWS = 200


class Layout:
    """``roles`` pairs each wanted column's usual names with the user's choice.

    The first two tell a header.
    """

    def __init__(self, table: Table, roles: Sequence[tuple[str, str | None]]) -> None:
        self.table, self.source, self.rows = table, table.source, table.sample
        self.note, self.error = table.source.note, table.source.error
        self.is_free = table.names is None and not table.is_typed
        if table.names is not None:
            self.rows = [Row(0, list(table.names)), *self.rows]
        self._patterns = [
            usual if chosen is None else re.escape(fold(chosen))
            for usual, chosen in roles[:2]
        ]
        self._names_a_column = any(c and not c.isdigit() for _, c in roles)
        self.header: Row | None = None
        self._start = 1
        if not self.rows:
            raise self.error("has no rows. Check that it is the right file.")
        self._find_positions()
        if self.is_free and len(self._positions) > 1:
            self._drop_titles()
            self._find_positions()

    def _find_positions(self) -> None:
        filled = {i for row in self.rows for i, cell in enumerate(row.cells) if cell}
        if len(filled) == 1 and not self.table.is_whole:  # Labels may come later.
            filled.add(len(self.rows[-1].cells) - 1)
        self._positions = sorted(i for i in filled if i < self.table.cells.num_columns)

    @property
    def is_whole(self) -> bool:
        return self.table.is_whole

    @property
    def width(self) -> int:
        return len(self._positions)

    def cells(self, row: Row) -> list[str]:
        return [row.cells[i] if i < len(row.cells) else "" for i in self._positions]

    def _drop_titles(self) -> None:
        """Drops the rows above a known header, or leading rows of another shape."""
        top = range(min(len(self.rows) - 1, _TITLE_ROWS))
        headers = (i for i in top if self._is_named(i) or self._heads_index(i))
        start = next(headers, None)
        if start is None:
            widths = [sum(map(bool, row.cells)) for row in self.rows[:_SHAPE_ROWS]]
            counts = Counter(sorted(width for width in widths if width > 1))
            usual = counts.most_common(1)[0][0] if counts else 1
            widest = max(usual, *widths[len(widths) // 2 :])
            start = next((i for i, w in enumerate(widths) if 1 < w <= widest), 0)
            # A short row that names a known node is broken data, not a title.
            start = next((i for i in range(start) if self._recurs(i)), start)
        start += self._is_preamble(start)
        if start:
            self.rows, self._start = self.rows[start:], self.rows[start].line
            self.note(f"skipped the title above {self.source.unit} {self._start}.")

    def _is_preamble(self, index: int) -> bool:
        """The sizes above embeddings, or a row of groups above the names of the columns."""
        if len(self.rows) < index + 4:
            return False
        first, second, *rest = map(self.cells, self.rows[index : index + _SHAPE_ROWS])
        filled, width = [cell for cell in first if cell], sum(map(bool, second))
        if len(filled) == 2 < width and all(map(str.isdecimal, filled)):
            return self.source.role != "edges" and 0 <= width - int(filled[1]) <= 1
        pairs = zip(second, zip(*rest, strict=True), strict=True)
        heads = [name for name, cells in pairs if heads_numbers(name, cells)]
        is_vaguer = len(set(filled)) < len(set(second) - {""})
        return bool(heads) and is_vaguer and not self._recurs(index + 1, heads)

    def _is_named(self, index: int) -> bool:
        cells = self.rows[index].cells
        hits = [[c for c in cells if re.fullmatch(p, fold(c))] for p in self._patterns]
        return all(hits) and not self._recurs(index, [hit[0] for hit in hits])

    def _heads_index(self, index: int) -> bool:
        """Whether the row is a header that leaves the index unnamed, as pandas does."""
        if index + 1 == len(self.rows):
            return False
        first, *names = self.cells(self.rows[index])
        if first or not all(names) or not self.cells(self.rows[index + 1])[0]:
            return False
        numbers = [name for name in names if re.fullmatch(NUMBER, name)]
        if len(numbers) > 1 and re.fullmatch(r"[0-9]{1,9}", numbers[0]):
            return is_numbered(numbers, first=int(numbers[0]))
        return is_numbered(numbers) or not (numbers or self._recurs(index))

    def _leading(self, index: int) -> list[str]:
        return [cell for cell in self.rows[index].cells if cell][:2]

    def _recurs(self, index: int, cells: Sequence[str] | None = None) -> bool:
        """Whether cells of a row occur in other rows, as ids do and names do not."""
        own, wanted = self.rows[index].cells, set(cells or self._leading(index))
        return any(r.cells != own and not wanted.isdisjoint(r.cells) for r in self.rows)

    def _recurs_in_bulk(self) -> bool:
        others = ~self._equal(self._positions, self.cells(self.rows[0]))
        pairs = product(self.table.cells.columns, self._leading(0))
        return any((equal_to(column, cell) & others).any() for column, cell in pairs)

    def _equal(self, positions: Sequence[int], cells: Sequence[str]) -> np.ndarray:
        """Which rows of the table have these cells."""
        same = np.ones(len(self.table.lines), bool)
        for position, cell in zip(positions, cells, strict=True):
            same &= same.any() and equal_to(self.table.cells[position], cell)
        return same

    def count_rows(self) -> int:
        """From the first row that is not empty to the last."""
        filled = self.table.lines[~self._equal(self._positions[:1], [""])]
        return int(filled[-1] - filled[0] + 1)

    def stated_header(self) -> bool | None:
        """What the format or the user says."""
        stated = getattr(self.source.options, f"{self.source.role}_header")
        stated = stated if self.is_free else self.table.names is not None
        return True if stated is None and self._names_a_column else stated

    def guess_header(self, known_ids: Set[str]) -> bool | None:
        """Nothing where the first row could be either. ``known_ids`` are another file's."""
        if (stated := self.stated_header()) is not None:
            return stated
        first = self.cells(self.rows[0])
        rest = [self.cells(row) for row in self.rows[1 : _SHAPE_ROWS + 1]]
        if self._is_named(0) or self._heads_index(0) or self._names_added(first, rest):
            return True
        is_known = not known_ids.isdisjoint(map(loose, first[:2]))
        names_node = re.fullmatch(self._patterns[0], fold(first[0])) is not None
        has_numbers = any(re.fullmatch(NUMBER, c) for row in rest for c in row[:2])
        if (
            (names_node or (is_numbered(first) and rest and not has_numbers))
            and loose(first[0]) not in known_ids
            and not self._recurs(0, first[:1])
        ):
            return True
        if is_known or self._recurs(0) or not rest:
            return False
        if all(re.fullmatch(NUMBER, cell) for cell in first[:2]):
            return False
        if self._recurs_in_bulk():
            return False
        # Columns such as 17, u17 or 2021-03-17 have one shape, which a name lacks.
        shapes = [set(map(_shape, column)) - {""} for column in zip(*rest, strict=True)]
        fits = [
            _shape(cell) in shape if len(shape) == 1 and "0" in min(shape) else None
            for cell, shape in zip(first, shapes, strict=True)
        ]
        if False in fits or any(map(is_column_name, first)):
            return True
        return False if fits[:2] == [True, True] else None

    def _names_added(self, first: list[str], rest: list[list[str]]) -> bool:
        """pandas' 0 and 1, beside a word that fits its column of numbers or levels ill."""
        return is_numbered([name for name in first if name.isdecimal()]) and any(
            heads_numbers(name, cells)
            or (name.isalpha() and name not in cells and 5 * len({*cells}) < len(cells))
            for name, *cells in zip(first, *rest, strict=True)
            if "1" in first and name not in ("0", "1")
        )

    def undecided(self) -> FileError:
        flag = f"{self.source.role}-header"
        return self.error(
            f"{listing(self.cells(self.rows[0]))} could be a header or data. Pass "
            f"--{flag} or --no-{flag}.",
            self.rows[0].line,
        )


def heads_numbers(name: str, cells: Sequence[str]) -> bool:
    """A word above a column of numbers."""
    is_word = not re.fullmatch(f"{MISSING}|{MISSING_WORDS}|{LOCAL_NUMBER}", name)
    return (
        is_word
        and any(cells)
        and all(re.fullmatch(f"|{LOCAL_NUMBER}", k) for k in cells)
    )


def is_numbered(names: Sequence[str], first: int = 0) -> bool:
    """The names that pandas gives to the columns of an array."""
    return bool(names) and all(name == str(i) for i, name in enumerate(names, first))


def _shape(cell: str) -> str:
    return "0" if re.fullmatch(NUMBER, cell) else re.sub(r"\d+", "0", cell)
