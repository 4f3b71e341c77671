"""Which columns of a table of edges hold the two ends."""

import re
from collections.abc import Sequence, Set
from itertools import combinations

import pyarrow.compute as pc

from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.numbers import NUMBER
from pyg_relprop.tables.columns.times import DATE
from pyg_relprop.tables.roles.choice import Roles
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.roles.ids import Ids

ENDS = "source", "target"
# Years, days as 20210317, and seconds or finer since 1970.
_TIME = r"(19|20)\d\d([01]\d[0-3]\d)?|1\d{9}(\d{3}){0,3}"
_MOST_KINDS, _MOST_CANDIDATES = 200, 16
# Row numbers share values with any numbered nodes, so they must lead by more.
_LEAST_OVERLAP, _LEAD, _LEAD_OF_ROW_NUMBERS = 0.2, 2.5, 10


def take_ends(roles: Roles, labelled: Set[str]) -> bool:
    """Tells whether other columns were free too. ``labelled`` are known nodes."""
    has_choice = len(roles.free) > len(roles.missing(*ENDS)) > 0
    columns = roles.sheet.columns[:50]
    free = roles.free[:50]
    if has_choice:
        free = [c for c in free if not _is_no_node(c, columns, labelled)]
    for role in roles.missing(*ENDS):
        named = [c for c in free if c.is_called(naming.USUAL[role])]
        # A lone "source" may say where a link was found.
        if not any(c.is_called(naming.TARGET) for c in columns) and has_choice:
            named = [c for c in named if not _is_attribute(c, columns, labelled)]
        if len(named) == 1 or (named and has_choice):
            roles.take_one(role, named)
    if missing := roles.missing(*ENDS):
        free = [column for column in free if column in roles.free]
        likely = [c for c in free if not _is_attribute(c, columns, labelled)]
        free = likely if len(likely) >= len(missing) else free
        choices = [*combinations(free[:_MOST_CANDIDATES], len(missing))]
        roles.take(missing, _sharing_most(roles, choices) if choices[1:] else choices)
    return has_choice


def _is_no_node(column: Column, columns: Sequence[Column], labelled: Set[str]) -> bool:
    """Dates, fractions and columns that are named like an index or a weight."""
    # arXiv's ids look like fractions.
    shared = columns[0].values & columns[1].values if column in columns[:2] else set()
    is_amount = column.is_fractional or (column.values and column.is_mostly(DATE))
    unlike_ids = {value for value in column.values if not value.isdecimal()}
    return bool(
        (column.is_called(naming.INDEX) and column.is_distinct)
        or column.is_called(naming.EDGE_ATTRIBUTE)
        or column.cells.count("") > len(column.cells) / 2
        or (is_amount and unlike_ids.isdisjoint({*labelled, *shared}))
    )


def _is_attribute(
    column: Column, columns: Sequence[Column], labelled: Set[str]
) -> bool:
    """Ratings, and times or a few words that are nodes nowhere else."""
    values, others = column.values, [c.values for c in columns if c is not column]
    is_few = len(values) <= min(max(1, len(column.cells) / 2), _MOST_KINDS)
    is_rating = is_few and all(re.fullmatch(r"-?\d|10", value) for value in values)
    if is_rating and column.number > 1:
        return 2 * len(values) <= max(map(len, others))
    is_kind = is_few and not column.is_mostly(NUMBER)
    if not (is_kind or column.is_mostly(_TIME)):
        return False
    return all(map(values.isdisjoint, [labelled, *others]))


def _sharing_most(
    roles: Roles, choices: list[tuple[Column, ...]]
) -> list[tuple[Column, ...]]:
    """The choices whose two ends have many of their values in common, in the whole table."""
    sheet, fixed = roles.sheet, [roles.taken[end] for end in ENDS if end in roles.taken]
    columns = list({column for choice in choices for column in (*fixed, *choice)})
    coded = zip(columns, sheet.read(columns).coded(columns), strict=True)
    ids = {column: Ids(sheet.source, cells.values).plain for column, cells in coded}
    shared = {}
    for choice in choices:
        first, second = (ids[column] for column in (*fixed, *choice))
        common = pc.sum(pc.is_in(first, second), min_count=0).as_py()
        overlap = common / max(len(first) + len(second) - common, 1)
        shared[choice] = common * overlap * (overlap >= _LEAST_OVERLAP)
    best = max(shared, key=shared.__getitem__)
    is_counter = {choice: any(c.numbers_rows for c in choice) for choice in choices}
    lead = _LEAD_OF_ROW_NUMBERS if is_counter[best] else _LEAD
    rivals = [pair for pair in choices if is_counter[best] or not is_counter[pair]]
    if shared[best]:
        return [choice for choice in rivals if lead * shared[choice] >= shared[best]]
    # Two kinds of node share nothing. Lists without a header have their ends first.
    is_first = sheet.header is None and not choices[0][0].numbers_rows
    named = [choice for choice in choices if all(c.is_called(".+id") for c in choice)]
    return choices[:1] if is_first else named or choices
