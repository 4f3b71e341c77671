"""A column as the sample shows it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from pyg_relprop.tables.columns.base import Cells
from pyg_relprop.tables.columns.booleans import FALSE, TRUE
from pyg_relprop.tables.columns.missing import is_mark
from pyg_relprop.tables.columns.naming import is_called
from pyg_relprop.tables.columns.numbers import is_mostly_numbers
from pyg_relprop.tables.columns.spelling import loose
from pyg_relprop.tables.columns.text import TEXT
from pyg_relprop.tables.roles.header import is_numbered
from pyg_relprop.utils.errors import listing


@dataclass(frozen=True, eq=False)
class Column:
    """``number`` counts from 1, as users do; ``position`` also counts empty columns."""

    position: int
    number: int
    name: str | None
    cells: Sequence[str]

    def __str__(self) -> str:
        return f"column {self.name[:40]!r}" if self.name else f"column {self.number}"

    @property
    def title(self) -> str:
        return self.name or str(self.number)

    def is_called(self, pattern: str) -> bool:
        return self.name is not None and is_called(self.name, pattern)

    @cached_property
    def values(self) -> set[str]:
        """The distinct cells that are not empty, with 1.0 as 1."""
        return set(map(loose, set(self.cells) - {""}))

    def is_mostly(self, pattern: str) -> bool:
        hits = sum(map(bool, map(re.compile(pattern).fullmatch, self.values)))
        return hits > 0.9 * len(self.values)

    @property
    def is_distinct(self) -> bool:
        return len(self.values) == len(self.cells)

    @cached_property
    def numbers_rows(self) -> bool:
        """Whether it counts up from 0 or 1."""
        first = int(self.cells[:1] == ("1",))
        return len(self.cells) > 1 and is_numbered([*map(loose, self.cells)], first)

    @property
    def is_binary(self) -> bool:
        known = [value for value in self.values if not is_mark(value, None)]
        return bool(known) and all(re.fullmatch(f"{TRUE}|{FALSE}", v) for v in known)

    @property
    def is_fractional(self) -> bool:
        has_fraction = any(re.search("[.,]", value) for value in self.values)
        return has_fraction and self.is_mostly(r"[-+]?\d*([.,]\d+)?([eE][-+]?\d+)?")

    @cached_property
    def is_numeric(self) -> bool:
        """Also with a currency, a percent sign or a few gaps."""
        return is_mostly_numbers(Cells(str(self), pa.array(self.values, TEXT)))


def titles(columns: Sequence[Column]) -> str:
    names = [column.name for column in columns]
    return f"1 to {len(names)}" if None in names else listing(names)
