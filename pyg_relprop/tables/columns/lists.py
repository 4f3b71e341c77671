"""Cells that list several labels, as "a|b" and "['a', 'b']" do."""

import re
from collections.abc import Set

from pyg_relprop.tables.columns.missing import is_mark

_BRACKETS = r"(?s)\[(.*)\]|\{(.*)\}"


def items_of(cell: str) -> list[str]:
    if not (inside := re.fullmatch(_BRACKETS, cell)):
        mark = next((mark for mark in "|;" if mark in cell), ",")
        return [item.strip() for item in cell.split(mark)]
    text = inside[1] or inside[2] or ""
    quoted = [a or b for a, b in re.findall(r"""'([^']*)'|"([^"]*)\"""", text)]
    gap = r"\s*[,;|]\s*" if re.search("[,;|]", text) else r"\s+"
    return quoted or re.split(gap, text.strip())


def is_listed(cells: Set[str]) -> bool:
    """In "Salem, OR" no later item ever comes first, as it does in lists."""
    known = [cell for cell in cells if not is_mark(cell, None)]
    if any(re.fullmatch(r"-?\d+,\d\d+", cell) for cell in known) or not known:
        return False
    lists = list(map(items_of, known))
    firsts = {items[0] for items in lists}
    later = {i for items in lists for i in items[1:]}
    lengths = set(map(len, lists))
    if all(re.fullmatch(_BRACKETS, cell) for cell in known):
        # Ranges such as [0, 5] and [5, 9] form a chain.
        return lengths != {2} or len(known) >= len(firsts | later)
    return len(lengths) > 1 and 2 * len(firsts & later) >= max(len(later), 1)
