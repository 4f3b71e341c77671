"""The columns that have been given a role, and those that are still free."""

from collections.abc import Sequence
from itertools import chain

from pyg_relprop.tables.roles.column import Column, titles
from pyg_relprop.tables.roles.sheet import Sheet
from pyg_relprop.utils.errors import listing


class Roles:
    """It begins with those of the ``roles`` that a flag or a saved model names."""

    def __init__(self, sheet: Sheet, *roles: str) -> None:
        self.sheet, told = sheet, sheet.source.options
        self.taken: dict[str, Column] = {}
        for role in roles:
            known = [c for c in sheet.columns if c.title == told.remembered(role)]
            if (chosen := told.column(role)) is not None:
                self.taken[role] = sheet.column(chosen)
            elif known:
                self.taken[role] = known[0]
        self.free = [c for c in sheet.columns if c not in self.taken.values()]

    def missing(self, *roles: str) -> list[str]:
        return [role for role in roles if role not in self.taken]

    def take(self, roles: Sequence[str], choices: Sequence[Sequence[Column]]) -> None:
        """Exactly one choice must be left."""
        if len(choices) != 1:
            which = listing(list(dict.fromkeys(c.title for c in chain(*choices))))
            what = " and the ".join(roles)
            raise self.refusal(roles, f"of which {which or 'none'} could be the {what}")
        self.taken |= dict(zip(roles, choices[0], strict=True))
        self.free = [column for column in self.free if column not in choices[0]]

    def take_one(self, role: str, columns: Sequence[Column]) -> None:
        self.take([role], [[column] for column in columns])

    def refusal(self, roles: Sequence[str], reason: str) -> ValueError:
        problem = f"has the columns {titles(self.sheet.columns)}, {reason}"
        return self.sheet.source.error(f"{problem}. Choose with {self._means(roles)}.")

    def report(self, *, is_guess: bool) -> dict[str, Column]:
        if len(set(self.taken.values())) < len(self.taken):
            raise self.refusal(list(self.taken), "of which one is chosen twice")
        if is_guess and self.taken:
            uses = ", ".join(f"{c} as the {role}" for role, c in self.taken.items())
            means = self._means([role for role in self.taken if "mask" not in role])
            self.sheet.source.note(f"took {uses}. To change that, see {means}.")
        return self.taken

    def _means(self, roles: Sequence[str]) -> str:
        if self.sheet.source.kind == "frame":
            return f"the column names {' and '.join(map(repr, roles))}"
        return " and ".join(f"--{role.replace(' ', '-')}-column" for role in roles)
