"""The one rule: a flag wins, then a usual name, then the content if exactly one choice fits."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import pyarrow as pa

from pyg_relprop.inputs.roles.column import Column
from pyg_relprop.utils.errors import listing

SAMPLE_ROWS = 10_000
Choice: TypeAlias = tuple[Column, ...]
Test: TypeAlias = Callable[[Any], float]


class Sample(Protocol):
    """The first rows of a table, and how to speak of it to its user."""

    @property
    def columns(self) -> list[Column]: ...

    @property
    def is_whole(self) -> bool: ...

    def distinct(self, columns: Sequence[Column]) -> list[pa.Array]:
        """The texts of each in the whole table, with 1.0 as 1."""

    def means_to_choose(self, roles: Sequence[str]) -> str: ...

    def note(self, remark: str) -> None: ...

    def error(self, problem: str) -> ValueError:
        """``problem`` continues a sentence that begins with the table's name."""


Table = TypeVar("Table", bound=Sample)


class Roles(Generic[Table]):
    """``stated`` are those that the user has chosen."""

    def __init__(self, table: Table, stated: dict[str, Column]) -> None:
        self.table, self.taken = table, stated
        self.free = [c for c in table.columns if c not in stated.values()]

    def missing(self, *roles: str) -> list[str]:
        return [role for role in roles if role not in self.taken]

    def take(self, roles: list[str], choices: Sequence[Choice], *tests: Test) -> None:
        if len(choices := _narrowed(choices, tests)) != 1:
            which = listing(list(dict.fromkeys(c.title for c in chain(*choices))))
            what = " and the ".join(roles)
            raise self.refusal(roles, f"of which {which or 'none'} could be the {what}")
        self.taken |= dict(zip(roles, choices[0], strict=True))
        self.free = [column for column in self.free if column not in choices[0]]

    def take_one(self, role: str, columns: Sequence[Column], *tests: Test) -> None:
        self.take([role], [(column,) for column in _narrowed(columns, tests)])

    def refusal(self, roles: Sequence[str], reason: str) -> ValueError:
        table = self.table
        problem = f"has the columns {titles(table.columns)}, {reason}"
        return table.error(f"{problem}. Choose with {table.means_to_choose(roles)}.")

    def report(self, *, is_guess: bool) -> dict[str, Column]:
        if len(set(self.taken.values())) < len(self.taken):
            raise self.refusal(list(self.taken), "of which one is chosen twice")
        if is_guess and self.taken:
            uses = (f"{column} as the {role}" for role, column in self.taken.items())
            means = self.table.means_to_choose(
                [k for k in self.taken if "mask" not in k]
            )
            self.table.note(f"took {', '.join(uses)}. To change that, see {means}.")
        return self.taken


def titles(columns: Sequence[Column]) -> str:
    names = [column.name for column in columns]
    return f"1 to {len(names)}" if None in names else listing(names)


def _narrowed(choices: Sequence, tests: Sequence[Test]) -> Sequence:
    """Each test keeps the choices that do best in it."""
    for test in tests if choices[1:] else ():
        best = max(map(test, choices))
        choices = [choice for choice in choices if test(choice) == best]
    return choices
