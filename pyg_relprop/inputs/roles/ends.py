"""Which columns of a table of edges hold the two ends."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass
from itertools import chain, combinations, groupby

import numpy as np
import pyarrow as pa

from pyg_relprop.inputs.columns import naming
from pyg_relprop.inputs.columns.numbers import NUMBER
from pyg_relprop.inputs.columns.text import TEXT, encode
from pyg_relprop.inputs.columns.times import DATE
from pyg_relprop.inputs.roles.column import Column, loose
from pyg_relprop.inputs.roles.rule import Choice, Roles, Sample, Test

# Seconds or finer since 1970, and days as 20210317.
_TIMESTAMP = r"\d{9,10}(\d{3}){0,3}|(19|20)\d\d[01]\d[0-3]\d"
_MOST_KINDS, _MOST_CANDIDATES = 200, 16


def take_ends(roles: Roles, labelled: Set[str]) -> bool:
    """Tells whether other columns were free too. ``labelled`` are known nodes."""
    judge = _Judge(roles.table, labelled)
    has_choice = len(roles.free) > len(roles.missing(*naming.ENDS)) > 0
    for role in roles.missing(*naming.ENDS):
        named = [c for c in roles.free if c.is_called(naming.ENDS[role])]
        hits = [c for c in named if not (has_choice and judge.belies_name(c))]
        if len(hits) == 1 or (hits and has_choice):
            roles.take_one(role, hits)
    if missing := roles.missing(*naming.ENDS):
        free = roles.free[:50]
        possible = list(filter(judge.may_hold_nodes, free)) if has_choice else free
        choices = list(combinations(possible[:_MOST_CANDIDATES], len(missing)))
        fixed = [roles.taken[role] for role in naming.ENDS if role not in missing]
        roles.take(missing, choices, *judge.tests(choices, fixed))
    return has_choice


@dataclass(frozen=True)
class _Judge:
    table: Sample
    labelled: Set[str]

    def belies_name(self, column: Column) -> bool:
        """A "start" may be a date, and a lone "source" where the link was found."""
        is_lone = not any(c.is_called(naming.TARGET) for c in self.table.columns)
        return self._is_date(column) or (is_lone and self._is_kind(column))

    def may_hold_nodes(self, column: Column) -> bool:
        fractions = {value for value in column.values if "." in value}
        first, second = self.table.columns[:2]
        # arXiv's ids look like fractions.
        shared = first.values & second.values if column in (first, second) else set()
        return not (
            (column.is_called(naming.INDEX) and column.is_distinct)
            or column.is_called(naming.EDGE_ATTRIBUTE)
            or column.cells.count("") > len(column.cells) / 2
            or self._is_date(column)
            or (column.is_fractional and fractions.isdisjoint(shared | self.labelled))
        )

    def tests(self, choices: list[Choice], fixed: list[Column]) -> list[Test]:
        """From the surest sign to the weakest."""
        columns = list(dict.fromkeys(chain(fixed, *choices)))
        stamps = set(filter(self._is_stamp, columns))
        few = {c for c in columns if self._is_kind(c) or _is_quantity(c, columns)}
        is_plain = (stamps | few).isdisjoint
        is_sure = not (self.table.is_whole or any(c.is_counter for c in columns))
        if len(choices) < 2 or (is_sure and sum(map(is_plain, choices)) == 1):
            return [is_plain]  # That spares a pass over a large table.
        holds, labelled = self._values(columns)
        shared, covered, unlike = {}, {}, {}
        for choice in choices:
            a, b = *fixed, *choice
            size = max(holds[a].sum(), holds[b].sum(), 3)
            shared[choice] = (holds[a] & holds[b]).sum() / size * (not {a, b} <= stamps)
            covered[choice] = ((holds[a] | holds[b]) & labelled).sum()
            unlike[choice] = a.is_mostly(NUMBER) != b.is_mostly(NUMBER)
        return [
            lambda choice: covered[choice] >= 0.8 * max(covered.values()),
            lambda choice: shared[choice] >= 0.8 and stamps.isdisjoint(choice),
            lambda choice: shared[choice] == 1,  # A ring's sources count up.
            lambda choice: -len((stamps | few) & {*choice}) - unlike[choice],
            lambda choice: all(column.is_called(".+id") for column in choice),
            lambda choice: shared[choice] * (shared[choice] > 0.3) // 0.1,
            # Edge lists without a header have their ends first, by all their conventions.
            lambda choice: choice[0].name is None and choice == choices[0],
        ]

    def _values(self, columns: list[Column]) -> tuple[dict, np.ndarray]:
        """Which texts of the whole table each column holds, and which are labelled nodes."""
        names = self.table.distinct(columns)
        coded = encode([*names, pa.array(self.labelled, TEXT)])
        parts = np.split(coded.codes, np.cumsum(list(map(len, names))))
        marks = [np.bincount(part, minlength=len(coded.values)) > 0 for part in parts]
        return dict(zip(columns, marks, strict=False)), marks[-1]

    def _is_date(self, column: Column) -> bool:
        return column.is_mostly(DATE) and column.values.isdisjoint(self.labelled)

    def _is_kind(self, column: Column) -> bool:
        """A few words, such as "pp", that are nodes nowhere else."""
        is_few = len(column.values) <= min(max(1, len(column.cells) / 3), _MOST_KINDS)
        is_text = len(column.values) == 1 or not column.is_mostly(NUMBER)
        return is_few and is_text and self._is_foreign(column)

    def _is_foreign(self, column: Column) -> bool:
        others = [c.values for c in self.table.columns[:50] if c is not column]
        return all(map(column.values.isdisjoint, [self.labelled, *others]))

    def _is_stamp(self, column: Column) -> bool:
        """Whether it looks like the numbers of the rows, or like times."""
        is_foreign = self._is_foreign(column)
        is_id = column.is_called(naming.ROW_ID) or (column.number == 1 and is_foreign)
        is_time = is_foreign and column.is_mostly(_TIMESTAMP)
        return column.is_counter or (column.is_distinct and is_id) or is_time


def _is_quantity(column: Column, columns: Sequence[Column]) -> bool:
    """Years, or mostly small numbers, such as ratings and counts."""
    small = sum(re.fullmatch(r"-?\d|10", loose(c)) is not None for c in column.cells)
    is_fewer = any(2 * len(column.values) < len(other.values) for other in columns)
    # A sorted file may begin with the edges of a few nodes.
    is_sorted = len(list(groupby(column.cells))) == len(column.values) > 1
    is_small = small > 0.8 * len(column.cells) and not (
        is_sorted and column.number == 1
    )
    is_year = column.is_mostly(r"(19|20)\d\d") and len(column.values) < 150
    return (is_fewer and is_small) or is_year
