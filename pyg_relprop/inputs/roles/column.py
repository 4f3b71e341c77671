"""A column as the sample shows it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import pyarrow as pa

from pyg_relprop.inputs.columns.base import Cells
from pyg_relprop.inputs.columns.booleans import FALSE, TRUE
from pyg_relprop.inputs.columns.missing import is_mark
from pyg_relprop.inputs.columns.naming import is_called
from pyg_relprop.inputs.columns.numbers import is_mostly_numbers
from pyg_relprop.inputs.columns.text import TEXT

WHOLE = r"-?(?:0|[1-9][0-9]*)"
WHOLE_FLOAT = rf"{WHOLE}(?:[.,]0*|(?:\.[0-9]+)?[eE]\+[0-9]{{1,2}})"
_whole_float = re.compile(WHOLE_FLOAT).fullmatch


def loose(cell: str) -> str:
    """A whole number that is written as a float, as an integer. Other text as it is."""
    if _whole_float(cell) and (number := float(cell.replace(",", "."))).is_integer():
        return str(int(number))
    return cell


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
    def is_counter(self) -> bool:
        """Whole numbers that rise from row to row."""
        numbers = [loose(cell) for cell in self.cells]
        return (
            len(numbers) > 1
            and all(re.fullmatch(r"[0-9]{1,18}", number) for number in numbers)
            and all(a < b for a, b in pairwise(map(int, numbers)))
        )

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
