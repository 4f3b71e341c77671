"""Ends that are two kinds of thing, such as users and films, whose ids may overlap."""

import re
from collections.abc import Callable, Sequence

import pyarrow.compute as pc

from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.text import Coded
from pyg_relprop.tables.roles.column import Column

# Two words of one group may name the same nodes. Each of the things is a kind of its own.
_GROUPS = (
    "user|customer|client|buyer|member|person|student|patient|author|actor|reviewer|player",
    "gene|protein",
)
_THINGS = (
    "movie|film|item|product|book|song|track|artist|album|business|paper|article|course|tag|drug"
    "|game|group|venue|merchant|shop|store|hotel|restaurant|recipe|video|post|anime|disease"
)
_KINDS = *_GROUPS, *_THINGS.split("|")


def noun(column: Column) -> str:
    """Neo4j gives it as in :START_ID(User)."""
    name = naming.fold(re.sub(r".*ID\((\w+)\)$", r"\1", column.name or ""))
    return re.sub(r"((?<!s)s)?(id|idx|no|nr|number|key)?$", "", name, count=1)


def clash_of_kinds(ends: Sequence[Column], ids: Callable[[], list[Coded]]) -> str:
    """Says so if the ends are named like two kinds of thing, but have ``ids`` in common."""
    first, second = nouns = list(map(noun, ends))
    if first in second or second in first:
        return ""
    kinds = [next((k for k in _KINDS if re.fullmatch(k, n)), None) for n in nouns]
    # User 7 may rate film 7, but is hardly their own friend.
    has_loops = any(map(str.__eq__, ends[0].cells, ends[1].cells))
    are_ids = all(end.is_called(".+id") for end in ends)
    is_stated = all((end.name or "").endswith(")") for end in ends) and are_ids
    differ = kinds[0] != kinds[1] and (all(kinds) or (are_ids and has_loops))
    if not (differ or is_stated):
        return ""
    sources, targets = (end.values for end in ids())
    if not (common := sources.filter(pc.is_in(sources, targets))):
        return ""
    return (
        f"links {ends[0]} to {ends[1]}, which look like two kinds of thing, and both "
        f"have ids such as {common[0].as_py()[:40]!r}"
    )
