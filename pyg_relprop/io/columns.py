"""Finds the header and the wanted columns among a file's cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas

_TITLE_ROWS = 10
_NUMBER = r"[-+]?\d+(\.\d*)?"


@dataclass(frozen=True)
class Role:
    """A wanted column: its flag's stem, its usual names, and the user's choice."""

    name: str
    usual: str
    chosen: str | None

    def matches(self, cell: str) -> bool:
        if self.chosen is not None:
            return _fold(cell) == _fold(self.chosen)
        return re.fullmatch(self.usual, _fold(cell)) is not None


def _fold(name: str) -> str:
    return re.sub(r"[\s_#%-]", "", name).casefold()


@dataclass
class Sheet:
    """The cells of one file. Methods cut away what is not data, and say so in ``notes``."""

    path: Path
    cells: pandas.DataFrame
    roles: Sequence[Role]
    notes: list[str]
    header: pandas.Series | None = None

    def error(self, line: object, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {problem}")

    def drop_titles(self) -> None:
        """Drops the rows above a known header, or leading rows of another shape."""
        top = self.cells.head(200)
        widths = (top != "").sum(axis=1)
        named = [
            i for i in range(min(len(top), _TITLE_ROWS)) if self._is_named(top.iloc[i])
        ]
        if named and not self._recurs(named[0]):
            start = named[0]
        else:
            usual = widths[widths > 1].mode().min()
            alike = (widths > 1) & (
                widths <= max(usual, widths.iloc[len(top) // 2 :].max())
            )
            start = int(alike.argmax())
            # A short row that names a known node is broken data, not a title.
            start = next((i for i in range(start) if self._recurs(i)), start)
        if start:
            self.notes.append(
                f"{self.path}: skipped the title above line {top.index[start]}."
            )
        cells = self.cells.iloc[start:]
        self.cells = cells.loc[:, (cells != "").any(axis=0)]

    def _is_named(self, row: pandas.Series) -> bool:
        return all(any(map(role.matches, row)) for role in self.roles[:2])

    def _recurs(self, position: int) -> bool:
        """Whether a row's cells occur in other rows, as ids do and names do not."""
        row = self.cells.iloc[position]
        others = self.cells[(self.cells != row).any(axis=1)]
        return bool(others.isin(set(row[row != ""].iloc[:2])).any(axis=None))

    def has_header(self, known_ids: pandas.Series) -> bool | None:
        """Nothing where the first row could be either. ``known_ids`` are the other file's."""
        first, rest = self.cells.iloc[0], self.cells.iloc[1:201]
        if any(role.chosen and not role.chosen.isdigit() for role in self.roles):
            return True
        if self._is_named(first) and not self._recurs(0):
            return True
        if self._recurs(0) or known_ids.isin(first.iloc[:2]).any():
            return False
        if first.iloc[:2].str.fullmatch(_NUMBER).all():
            return False
        numeric = rest.apply(lambda column: column.str.fullmatch(_NUMBER)).all(axis=0)
        if len(rest) and (numeric & ~first.str.fullmatch(_NUMBER)).any():
            return True
        return False if rest.empty else None

    def take_header(self) -> None:
        self.header, rest = self.cells.iloc[0], self.cells.iloc[1:]
        self.cells = rest[(rest != self.header).any(axis=1)]  # Joined files repeat it.
        if not self._is_named(self.header):
            self.notes.append(
                f"{self.path}: read line {self.header.name} as the header."
            )

    def pick(self, *, allow_spare: bool) -> pandas.DataFrame:
        """One column a role. Unless ``allow_spare``, a choice among several must be named."""
        self._reject_long_rows()
        found = {role.name: self._find(role) for role in self.roles}
        # An unnamed first column is the row number that pandas and R write.
        is_row_number = (
            self.header is not None
            and self.header.iloc[0] == ""
            and self.cells.shape[1] > 2
        )
        free = [
            c
            for c in self.cells.columns[int(is_row_number) :]
            if c not in found.values()
        ]
        open_roles = [name for name, column in found.items() if column is None]
        if len(free) < len(open_roles) or (
            open_roles and len(free) > len(open_roles) and not allow_spare
        ):
            flags = " and ".join(f"--{name}-column" for name in open_roles)
            raise ValueError(
                f"{self.path} has the columns {self._listing()}. Choose with {flags}."
            )
        found.update(zip(open_roles, free, strict=False))
        if len(set(found.values())) < len(found):
            raise ValueError(
                f"{self.path}: one column is chosen twice. Choose from {self._listing()}."
            )
        if open_roles and len(free) > len(open_roles):
            used = " and ".join(
                str(self.cells.columns.get_loc(found[name]) + 1) for name in open_roles
            )
            self.notes.append(
                f"{self.path}: used columns {used} of {self.cells.shape[1]}."
            )
        return pandas.DataFrame(
            {name: self.cells[column] for name, column in found.items()}
        )

    def _find(self, role: Role) -> int | None:
        header = pandas.Series() if self.header is None else self.header
        hits = [column for column, cell in header.items() if role.matches(cell)]
        if len(hits) > 1:
            raise ValueError(
                f"{self.path}: several of the columns {self._listing()} could be the "
                f"{role.name}. Choose with --{role.name}-column, by name or number."
            )
        if hits or role.chosen is None:
            return hits[0] if hits else None
        if role.chosen.isdigit() and 1 <= int(role.chosen) <= self.cells.shape[1]:
            return self.cells.columns[int(role.chosen) - 1]
        raise ValueError(
            f"{self.path} has no column {role.chosen!r}. Choose from {self._listing()}."
        )

    def _listing(self) -> str:
        if self.header is None:
            return f"1 to {self.cells.shape[1]}"
        return ", ".join(map(repr, self.header))

    def _reject_long_rows(self) -> None:
        """A cell beyond the table's width usually means a delimiter inside a name."""
        filled = self.cells.iloc[:, -1] != ""
        beyond = (
            filled.mean() < 0.5 if self.header is None else self.header.iloc[-1] == ""
        )
        if beyond and filled.any() and self.cells.shape[1] > 2:
            raise self.error(
                filled.idxmax(),
                "this row has more cells than the table. Quote names that hold the delimiter.",
            )
