"""The one rule: a flag wins, then a usual name, then the content if exactly one choice fits."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeAlias

from pyg_relprop.io.sheets.column import Column
from pyg_relprop.io.sheets.sheet import Sheet
from pyg_relprop.io.sources.source import FileError, listing

Choice: TypeAlias = tuple[Column, ...]
Test: TypeAlias = Callable[[Any], float]


class Roles:
    """``stated`` has what the flags say of each role."""

    def __init__(self, sheet: Sheet, stated: dict[str, str | None]) -> None:
        self.sheet = sheet
        self.taken = {k: sheet.column(v) for k, v in stated.items() if v is not None}
        self.free = [c for c in sheet.columns if c not in self.taken.values()]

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

    def refusal(self, roles: Sequence[str], reason: str) -> FileError:
        problem = f"has the columns {self.sheet.listing}, {reason}"
        return self.sheet.source.error(f"{problem}. Choose with {_flags(roles)}.")

    def report(self, *, is_guess: bool) -> dict[str, Column]:
        if len(set(self.taken.values())) < len(self.taken):
            raise self.refusal(list(self.taken), "of which one is chosen twice")
        if is_guess and self.taken:
            uses = (f"{column} as the {role}" for role, column in self.taken.items())
            flags = _flags([role for role in self.taken if "mask" not in role])
            self.sheet.source.note(
                f"took {', '.join(uses)}. To change that, see {flags}."
            )
        return self.taken


def _flags(roles: Sequence[str]) -> str:
    return " and ".join(f"--{role.replace(' ', '-')}-column" for role in roles)


def _narrowed(choices: Sequence, tests: Sequence[Test]) -> Sequence:
    """Each test keeps the choices that do best in it."""
    for test in tests if choices[1:] else ():
        best = max(map(test, choices))
        choices = [choice for choice in choices if test(choice) == best]
    return choices
