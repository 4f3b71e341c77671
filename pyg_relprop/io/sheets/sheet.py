"""The columns of a table, once its header is settled."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count

import pyarrow as pa

from pyg_relprop.inputs.columns.naming import fold
from pyg_relprop.inputs.columns.text import equal_to
from pyg_relprop.inputs.roles.column import Column
from pyg_relprop.inputs.roles.rule import Roles, titles
from pyg_relprop.io.formats.table import Row
from pyg_relprop.io.sheets.bulk import Bulk
from pyg_relprop.io.sheets.ids import Ids
from pyg_relprop.io.sheets.layout import Layout, heads_numbers, is_numbered
from pyg_relprop.io.sources.source import FileError


class Sheet(Layout):
    """Call ``settle_header`` first."""

    def settle_header(self, has_header: bool | None) -> None:
        if has_header is None:
            raise self.undecided()
        # pandas calls the columns of an array 0 and 1.
        numbers = sorted(filter(str.isdecimal, self.rows[0].cells), key=int)
        may_be_names = is_numbered(numbers) and len(numbers) > 1
        columns = zip(*map(self.cells, self.rows[:200]), strict=True)
        may_be_names |= any(heads_numbers(name, cells) for name, *cells in columns)
        is_guess = not self._is_named(0) if has_header else may_be_names
        if is_guess and self.stated_header() is None:
            self.source.note_header(self.rows[0].line, has_header)
        if has_header:
            header, *rest = self.rows
            self.rows = [row for row in rest if row.cells != header.cells]
            self.header, self._start = self._with_row_names(header), header.line + 1
            named = (i for i, name in enumerate(self.header.cells) if name)
            self._positions = sorted({*self._positions, *named})
        if not self.rows:
            raise self.error("has a header but no rows. Check the path.")
        self._reject_long_rows()

    def _with_row_names(self, header: Row) -> Row:
        """R's write.table has no header cell above its row names."""
        is_short = all(len(row.cells) == len(header.cells) + 1 for row in self.rows)
        is_filled = any(row.cells[-1] for row in self.rows)
        is_distinct = len({row.cells[0] for row in self.rows}) == len(self.rows) > 1
        if is_short and is_filled and is_distinct:
            return Row(header.line, ["", *header.cells])
        return header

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
            raise self.error(
                f"this row has more cells than the table. {fix}", min(lines)
            )

    @cached_property
    def columns(self) -> list[Column]:
        names = self.cells(self.header) if self.header else [None] * self.width
        cells = zip(*map(self.cells, self.rows), strict=True)
        return list(map(Column, self._positions, count(1), names, cells))

    def column(self, chosen: str) -> Column:
        """By its name, or else by its number."""
        named = [column for column in self.columns if column.name is not None]
        hits = [column for column in named if column.name == chosen] or [
            column for column in named if fold(column.name or "") == fold(chosen)
        ]
        if len(hits) > 1:
            raise self.error(f"has several columns {chosen!r}. Give a number.")
        if hits:
            return hits[0]
        if chosen.isdecimal() and 1 <= int(chosen) <= self.width:
            return self.columns[int(chosen) - 1]
        raise self.error(
            f"has no column {chosen!r}. Choose from {titles(self.columns)}."
        )

    @cached_property
    def cohort_columns(self) -> dict[str, Column]:
        """Those of ``time`` and ``groups`` that stand here. A number means the label file."""
        found = {}
        for name, chosen in self.source.options.cohort_columns.items():
            if self.source.role == "labels" or not chosen.isdecimal():
                with suppress(FileError):
                    found[name] = self.column(chosen)
        return found

    def roles(self, *names: str) -> Roles["Sheet"]:
        """With those of the ``names`` taken that have their flag."""
        told = vars(self.source.options)
        stated = {name: told[f"{name.replace(' ', '_')}_column"] for name in names}
        return Roles(
            self, {k: self.column(v) for k, v in stated.items() if v is not None}
        )

    def means_to_choose(self, roles: Sequence[str]) -> str:
        return " and ".join(f"--{role.replace(' ', '-')}-column" for role in roles)

    def distinct(self, columns: Sequence[Column]) -> list[pa.Array]:
        return [
            Ids(self.source, k.values).plain for k in self.read(columns).coded(columns)
        ]

    def read(self, columns: Sequence[Column], keep_empty: bool = False) -> Bulk:
        """Without empty rows, and without the header where joined files repeat it."""
        table, positions = self.table, [column.position for column in columns]
        kept = table.lines >= self._start
        if self.header and self.is_free:
            kept &= ~self._equal(positions, [column.name or "" for column in columns])
        if not keep_empty:
            kept &= ~self._equal(positions, [""] * len(columns))
        if not kept.any():
            raise self.error("has no rows in the chosen columns. Choose others.")
        first, cells = int(kept.argmax()), table.cells.select(positions)
        cells = cells[first:] if kept[first:].all() else cells.filter(kept)
        arrays = dict(zip(columns, cells.columns, strict=True))
        return Bulk(table, arrays, table.lines[kept])
