"""Edges between two kinds of thing, such as users and films, whose ids may overlap."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.inputs.columns import naming
from pyg_relprop.io.sheets.column import Column
from pyg_relprop.io.sheets.ids import Ids, find_among
from pyg_relprop.io.sheets.sheet import Sheet
from pyg_relprop.io.sources.source import Source

# Two words of one group may name the same nodes. Each of the things is a kind of its own.
_GROUPS = (
    "user|customer|client|buyer|member|person|student|patient|author|actor|reviewer|player",
    "gene|protein",
)
_THINGS = (
    "movie|film|item|product|book|song|track|artist|album|business|paper|article|course|tag|drug"
    "|game|group|venue|merchant|shop|store|hotel|restaurant|recipe|video|post|anime|disease"
)


def _noun(column: Column) -> str:
    """Neo4j gives it as in :START_ID(User)."""
    name = naming.fold(re.sub(r".*ID\((\w+)\)$", r"\1", column.name or ""))
    return re.sub(r"((?<!s)s)?(id|idx|no|nr|number|key)?$", "", name, count=1)


def check_one_kind(sheet: Sheet, ends: list[Column], ids: list[pa.Array]) -> None:
    """Refuses ends that are named like two kinds of thing, but have ids in common."""
    first, second = nouns = list(map(_noun, ends))
    if first in second or second in first or sheet.source.options.bipartite is not None:
        return
    known = *_GROUPS, *_THINGS.split("|")
    kinds = [next((k for k in known if re.fullmatch(k, n)), None) for n in nouns]
    # User 7 may rate film 7, but is hardly their own friend.
    has_loops = any(map(str.__eq__, ends[0].cells, ends[1].cells))
    are_ids = all(end.is_called(".+id") for end in ends)
    is_stated = all((end.name or "").endswith(")") for end in ends) and are_ids
    differ = kinds[0] != kinds[1] and (all(kinds) or (are_ids and has_loops))
    if (differ or is_stated) and (common := ids[0].filter(pc.is_in(*ids))):
        raise sheet.source.error(
            f"links {ends[0]} to {ends[1]}, which look like two kinds of thing, and both "
            f"have ids such as {common[0].as_py()[:40]!r}. Pass --bipartite to keep them "
            "apart, or --no-bipartite if they are one kind."
        )


def side_by_name(ends: Sequence[Column], node: Column | None) -> int | None:
    """0 if the nodes of a table are the sources, and 1 if they are the targets."""
    sides = [i for i in (0, 1) if node and _noun(node) == _noun(ends[i]) != ""]
    return sides[0] if len(sides) == 1 else None


def labelled_side(
    source: Source, ends: Sequence[Column], ids: Sequence[Ids], node: Column | None
) -> int:
    if stated := source.options.labelled_side:
        return ("source", "target").index(stated)
    if (side := side_by_name(ends, node)) is not None:
        return side
    cells = node.values if node else set()
    fits = [bool(cells) and find_among(cells, [own]) >= cells for own in ids[:2]]
    if sum(fits) != 1:
        raise source.error(
            f"could label the sources, {ends[0]}, or the targets, {ends[1]}. Pass "
            "--labelled-side source or --labelled-side target."
        )
    return fits.index(True)
