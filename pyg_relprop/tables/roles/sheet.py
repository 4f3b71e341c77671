"""A table below its title: first its header is settled, and then it has columns."""

from collections.abc import Sequence, Set
from functools import cached_property
from itertools import count, product

import numpy as np

from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.text import equal_to
from pyg_relprop.tables.roles import header
from pyg_relprop.tables.roles.bulk import Bulk
from pyg_relprop.tables.roles.column import Column, titles
from pyg_relprop.tables.table import Row, Table
from pyg_relprop.utils.errors import listing


class Sheet:
    """``roles`` are those that a header would name. ``rows`` are the sample's."""

    def __init__(self, table: Table, *roles: str) -> None:
        self.table, self.source, self.rows = table, table.source, table.sample
        self._is_free = table.names is None and not table.is_typed
        self._patterns = [self.source.options.pattern(role) for role in roles]
        self._roles, self._start = roles, 1
        self.header: Row | None = None
        if table.names is not None:
            self.rows = [Row(0, list(table.names)), *self.rows]
        if not self.rows:
            raise self.source.error("has no rows. Check that it is the right file.")
        self._find_positions()
        if self._is_free and self.width > 1:
            is_of_nodes = self.source.role != "edges"
            if start := header.count_titles(self.grid, self._patterns, is_of_nodes):
                self.rows, self._start = self.rows[start:], self.rows[start].line
                first_row = f"{self.source.unit} {self._start}"
                self.source.note(f"skipped the title above {first_row}.")
                self._find_positions()

    def _find_positions(self) -> None:
        """Of the columns that are not empty."""
        filled = {i for row in self.rows for i, cell in enumerate(row.cells) if cell}
        if len(filled) == 1 and not self.table.is_whole:  # Labels may come later.
            filled.add(len(self.rows[-1].cells) - 1)
        self._positions = sorted(filled)

    @property
    def width(self) -> int:
        return len(self._positions)

    @property
    def grid(self) -> list[list[str]]:
        """The rows, each with a cell for each column."""
        return list(map(self._cells, self.rows))

    def _cells(self, row: Row) -> list[str]:
        return [row.cells[i] if i < len(row.cells) else "" for i in self._positions]

    def settle_header(self, nodes: Set[str], num_nodes: int | None = None) -> None:
        """``nodes`` are known from another file. A single column should have ``num_nodes``."""
        told, grid = self.source.options, self.grid
        found = getattr(told, f"{self.source.role}_header")
        found = found if self._is_free else self.table.names is not None
        named = [told.column(role) for role in self._roles]
        named += told.edge_columns if self.source.role == "edges" else ()
        if found is None and any(name and not name.isdigit() for name in named):
            found = True
        if found is None:
            is_named = header.is_named(grid, self._patterns)
            found = is_named or self._guess(nodes, num_nodes)
        if found:
            first, *rest = self.rows
            repeat = None if all(map(str.isdecimal, first.cells)) else first.cells
            self.rows = [row for row in rest if row.cells != repeat]
            self.header, self._start = self._with_row_names(first), first.line + 1
            filled = (i for i, name in enumerate(self.header.cells) if name)
            self._positions = sorted({*self._positions, *filled})
        may_be_empty = told.like or self.source.kind == "frame"
        if not self.rows and not (may_be_empty and self.source.role == "edges"):
            raise self.source.error("has no rows of data. Check the path.")
        self._reject_long_rows()

    def _guess(self, nodes: Set[str], num_nodes: int | None) -> bool:
        grid, line = self.grid, self.rows[0].line
        first = grid[0]
        lines = self.table.lines[~self._equal(self._positions[:1], [""])]
        below = int(lines[-1] - line) if self.width == 1 else int((lines > line).sum())
        others = ~self._equal(self._positions, first)
        pairs = product(self.table.cells.columns[:50], first[:2])
        # The sample of a large graph holds few of a node's edges.
        is_sample = self.source.role == "edges" and not self.table.is_whole
        seen = {
            cell
            for values, cell in pairs
            if is_sample and (equal_to(values, cell) & others).any()
        }
        if num_nodes is not None:
            found = header.heads_one_column(grid, below, num_nodes)
        elif self.source.role == "edges":
            found = header.heads_edges(grid, self._patterns, {*nodes, *seen}, below)
        else:
            found = header.heads_nodes(grid, self._patterns, nodes)
        is_doubtful = self._start > 1 and header.is_from_pandas(first)
        if found is None or (is_doubtful and not found):
            flag = f"{self.source.role}-header"
            problem = f"{listing(first)} could be a header or data."
            raise self.source.error(f"{problem} Pass --{flag} or --no-{flag}.", line)
        if found or header.is_from_pandas(first):
            self.source.note_header(line, found)
        return found

    def _with_row_names(self, names: Row) -> Row:
        """R's write.table has no header cell above its row names."""
        is_short = all(len(row.cells) == len(names.cells) + 1 for row in self.rows)
        is_filled = any(row.cells[-1] for row in self.rows)
        is_distinct = len({row.cells[0] for row in self.rows}) == len(self.rows) > 1
        if is_short and is_filled and is_distinct:
            return Row(names.line, ["", *names.cells])
        return names

    def _reject_long_rows(self) -> None:
        """A cell beyond the table's width usually means a delimiter inside a name."""
        last = self.columns[-1]
        lines = [r.line for r, cell in zip(self.rows, last.cells, strict=True) if cell]
        is_stray = last.name == "" if self.header else len(lines) < len(self.rows) / 2
        lines *= is_stray and self.width > 2 and not self.table.is_typed
        for extra in self.table.cells.columns[self._positions[-1] + 1 :]:
            lines += list(self.table.lines[~equal_to(extra, "")])
        if lines := [line for line in lines if line >= self._start]:
            fix = "Quote names that hold the delimiter, and name each column in one header."
            problem = f"this row has more cells than the table. {fix}"
            raise self.source.error(problem, min(lines))

    @cached_property
    def columns(self) -> list[Column]:
        names = self._cells(self.header) if self.header else [None] * self.width
        cells = [*zip(*self.grid, strict=True)] or [()] * self.width
        return list(map(Column, self._positions, count(1), names, cells))

    def find(self, chosen: str) -> list[Column]:
        """By their name, or else by the number."""
        named = [column for column in self.columns if column.name is not None]
        return (
            [column for column in named if column.name == chosen]
            or [c for c in named if naming.fold(c.name or "") == naming.fold(chosen)]
            or [column for column in self.columns if str(column.number) == chosen]
        )

    def column(self, chosen: str) -> Column:
        if len(found := self.find(chosen)) > 1:
            raise self.source.error(f"has several columns {chosen!r}. Give a number.")
        if not found:
            flag = self.source.options.edge_columns.get(chosen)
            means = f" with {flag}" if flag else ""
            fix = f"Choose from {titles(self.columns)}{means}."
            raise self.source.error(f"has no column {chosen!r}. {fix}")
        return found[0]

    @cached_property
    def cohort_columns(self) -> dict[str, Column]:
        """Those of ``time`` and ``groups`` that stand here. A number means the label file."""
        return {
            name: self.column(chosen)
            for name, chosen in self.source.options.cohort_columns.items()
            if self.find(chosen)
            and (self.source.role == "labels" or not chosen.isdecimal())
        }

    def read(self, columns: Sequence[Column], keep_empty: bool = False) -> Bulk:
        """Without empty rows, and without the header where joined files repeat it."""
        table, positions = self.table, [column.position for column in columns]
        kept = table.lines >= self._start
        names = [column.name or "" for column in columns]
        if self.header and self._is_free and not all(map(str.isdecimal, names)):
            kept &= ~self._equal(positions, names)
        if not keep_empty:
            kept &= ~self._equal(positions, [""] * len(columns))
        if self.rows and not kept.any():
            raise self.source.error("has no rows in the chosen columns. Choose others.")
        first, cells = len(kept) - int(kept.sum()), table.cells.select(positions)
        cells = cells[first:] if kept[first:].all() else cells.filter(kept)
        arrays = dict(zip(columns, cells.columns, strict=True))
        return Bulk(table, arrays, table.lines[kept])

    def _equal(self, positions: Sequence[int], cells: Sequence[str]) -> np.ndarray:
        """Which rows of the whole table have these cells."""
        same = np.ones(len(self.table.lines), bool)
        for position, cell in zip(positions, cells, strict=True):
            same &= same.any() and equal_to(self.table.cells[position], cell)
        return same
