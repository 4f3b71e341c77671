"""The columns of a table, once its header is settled."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from pyg_relprop.io.column import Column
from pyg_relprop.io.layout import Layout
from pyg_relprop.io.naming import fold
from pyg_relprop.io.source import FileError, listing
from pyg_relprop.io.table import Chunk, Row, too_long


class Sheet(Layout):
    """Call ``settle_header`` first."""

    def settle_header(self, has_header: bool | None) -> None:
        if has_header is None:
            raise self.undecided()
        if has_header:
            if self.table.has_header is None and not self._is_named(0):
                line = self.rows[0].line
                self.source.note(f"read {self.source.unit} {line} as the header.")
            header, *rest = self.rows
            self.rows = [row for row in rest if row.cells != header.cells]
            self.header, self._start = self._with_row_names(header), header.line + 1
            self._positions = sorted(
                {*self._positions, *(i for i, c in enumerate(self.header.cells) if c)}
            )
        if not self.rows:
            raise self.source.error(
                "has a header but no rows. Check that it is the right file."
            )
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
        filled = [row for row, cell in zip(self.rows, last.cells, strict=True) if cell]
        beyond = last.name == "" if self.header else len(filled) < len(self.rows) / 2
        if beyond and filled and self.width > 2 and self.table.has_header is not False:
            raise too_long(self.source, filled[0].line)

    @cached_property
    def columns(self) -> list[Column]:
        names = self.cells(self.header) if self.header else [None] * self.width
        cells = zip(*map(self.cells, self.rows), strict=True)
        return [
            Column(position, number, name, own)
            for number, (position, name, own) in enumerate(
                zip(self._positions, names, cells, strict=True), start=1
            )
        ]

    def column(self, chosen: str) -> Column:
        """By its name, or else by its number."""
        named = [column for column in self.columns if column.name is not None]
        hits = [column for column in named if column.name == chosen] or [
            column for column in named if fold(column.name or "") == fold(chosen)
        ]
        if len(hits) > 1:
            raise self.source.error(f"has several columns {chosen!r}. Give a number.")
        if hits:
            return hits[0]
        if chosen.isdecimal() and 1 <= int(chosen) <= self.width:
            return self.columns[int(chosen) - 1]
        raise self.source.error(
            f"has no column {chosen!r}. Choose from {self._listing}."
        )

    @property
    def _listing(self) -> str:
        return listing(self.cells(self.header)) if self.header else f"1 to {self.width}"

    def unchosen(self, roles: Sequence[str], reason: str = "") -> FileError:
        flags = " and ".join(f"--{role}-column" for role in roles)
        return self.source.error(
            f"has the columns {self._listing}{reason}. Choose with {flags}."
        )

    def report(self, taken: dict[str, Column], *, is_guess: bool) -> None:
        if len(set(taken.values())) < len(taken):
            raise self.source.error(
                f"has one column chosen twice. Choose from {self._listing}."
            )
        if is_guess:
            uses = ", ".join(
                f"{column} as the {role}" for role, column in taken.items()
            )
            self.source.note(f"took {uses}.")

    def read(
        self, columns: Sequence[Column], keep_empty: bool = False
    ) -> Iterator[Chunk]:
        """Without empty rows, and without the header where joined files repeat it."""
        is_typed = self.table.has_header is not None
        names = (
            [c.name or "" for c in columns] if self.header and not is_typed else None
        )
        return self._read([c.position for c in columns], self._start, names, keep_empty)
