"""Tells the title and the header of a table from its data, by the rows of its sample."""

import re
from collections import Counter
from collections.abc import Sequence, Set

from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.missing import MISSING, MISSING_WORDS, is_mark
from pyg_relprop.tables.columns.numbers import LOCAL_NUMBER, NUMBER
from pyg_relprop.tables.columns.spelling import loose

Rows = Sequence[Sequence[str]]
_TITLE_ROWS, _FEW_ROWS, _SHAPE_ROWS = 10, 12, 200


def count_titles(rows: Rows, patterns: Sequence[str], is_of_nodes: bool) -> int:
    """The rows above a header with usual names, or else the leading rows of another shape."""
    top = range(min(len(rows) - 1, _TITLE_ROWS))
    start = next((i for i in top if is_named(rows[i:], patterns)), None)
    if start is None:
        widths = [sum(map(bool, row)) for row in rows[:_SHAPE_ROWS]]
        counts = Counter(sorted(width for width in widths if width > 1))
        usual = counts.most_common(1)[0][0] if counts else 1
        # A column may be filled in a few rows only, as that of the labels is.
        columns = zip(*rows[:_SHAPE_ROWS], strict=True)
        filled = sum(sum(map(bool, cells)) > 2 for cells in columns)
        widest = max(usual, filled, *widths[len(widths) // 2 :])
        start = next((i for i, width in enumerate(widths) if 1 < width <= widest), 0)
        # A short row that names a known node is broken data, and no title.
        start = next((i for i in range(start) if recurs(rows[i:])), start)
    return start + _is_preamble(rows[start : start + _SHAPE_ROWS], is_of_nodes)


def _is_preamble(rows: Rows, is_of_nodes: bool) -> bool:
    """The sizes above embeddings, or a row of groups above the names of the columns."""
    if len(rows) < 4:
        return False
    filled, width = [cell for cell in rows[0] if cell], sum(map(bool, rows[1]))
    if len(filled) == 2 < width and all(map(str.isdecimal, filled)):
        return is_of_nodes and 0 <= width - int(filled[1]) <= 1
    columns = zip(*rows[1:], strict=True)
    worded = (cells for cells in columns if _shape(cells[0]) != "0")
    heads = [title for title, *cells in worded if _misfits(title, cells)]
    is_vaguer = len(set(filled)) < len(set(rows[1]) - {""})
    return bool(heads) and is_vaguer and not recurs(rows[1:], heads)


def is_named(rows: Rows, patterns: Sequence[str]) -> bool:
    """Whether the first row has a usual name for each role, or none above pandas' index."""
    first = rows[0]
    hits = [[c for c in first if naming.is_called(c, usual)] for usual in patterns]
    if all(hits):
        return not recurs(rows, [hit[0] for hit in hits])
    if first[0] or not all(first[1:]) or len(rows) < 2 or not rows[1][0]:
        return False
    numbers = [name for name in first if re.fullmatch(NUMBER, name)]
    start = int(numbers[0]) if numbers[1:] and numbers[0].isdecimal() else 0
    return is_numbered(numbers, start) if numbers else not recurs(rows)


def recurs(rows: Rows, cells: Sequence[str] | None = None) -> bool:
    """Whether cells of the first row occur in others, as ids do and names do not."""
    wanted = set(cells or [cell for cell in rows[0] if cell][:2])
    return any(row != rows[0] and not wanted.isdisjoint(row) for row in rows)


def heads_edges(
    rows: Rows, patterns: Sequence[str], nodes: Set[str], below: int
) -> bool | None:
    """``nodes`` are some that are known, and ``below`` counts the rows under the first."""
    first, second = [*rows[:2], rows[0]][:2]
    if first[1] == str(below) and first[0].isdecimal() and not recurs(rows, first[1:2]):
        return None  # The counts of the nodes and of the edges.
    found = _has_header(rows, patterns, nodes)
    if not found and is_numbered(first) and len(rows) > _FEW_ROWS:
        # A list that begins with the edge from 0 to 1 goes on near these.
        is_near = not {"0", "1", "2", "3"}.isdisjoint(second[:2]) and second != first
        return False if is_near and (recurs(rows, ["0"]) or "0" in nodes) else None
    if found is None and len(rows) > _FEW_ROWS:
        # A header is the only row that joins no other.
        counts = Counter(cell for row in rows for cell in row[:2])
        return all(counts[row[0]] + counts[row[1]] > 2 for row in rows[1:]) or None
    return found


def heads_nodes(rows: Rows, patterns: Sequence[str], nodes: Set[str]) -> bool | None:
    """``nodes`` are those of the cells that are in the graph."""
    if found := _has_header(rows, patterns, nodes):
        return True
    columns = [list(map(loose, cells)) for cells in zip(*rows, strict=True)][:50]
    name, *ids = max(columns, key=lambda cells: len(nodes & {*cells}))
    if is_from_pandas(rows[0]):
        # Such a row may also be node 0 in class 1, if the nodes ascend from it.
        if name not in nodes or (name in ids and rows[0] not in rows[1:]):
            return True
        return False if ids == sorted(ids, key=lambda cell: (len(cell), cell)) else None
    is_stranger = name not in nodes and 2 * len(nodes & set(ids)) > len(ids)
    return True if is_stranger and found is None else found


def heads_one_column(rows: Rows, below: int, num_nodes: int) -> bool | None:
    """A mistake would shift every label, so the count of the nodes has a say."""
    (first,), classes = rows[0], [row[0] for row in rows[1:]]
    if is_mark(first, None) or (first in classes and first != "0"):
        return False
    if _misfits(first, classes) or naming.is_called(first, f"{naming.CLASS}|x|v1"):
        return True
    if below != num_nodes or (re.fullmatch(NUMBER, first) and first != "0"):
        return False
    return None if first == "0" else True  # pandas calls a column without a name "0".


def _has_header(rows: Rows, patterns: Sequence[str], nodes: Set[str]) -> bool | None:
    """A name is no node, occurs nowhere else, and is a usual one or unlike its column."""
    first, *rest = rows
    is_node = [loose(cell) in nodes for cell in first]
    columns = [*zip(*rest[:_SHAPE_ROWS], strict=True)] or [()] * len(first)
    pairs = zip(first, columns, strict=True)
    is_odd = (_misfits(*pair) or _is_new_level(*pair) for pair in pairs)
    if is_from_pandas(first) and (sum(map(str.isdecimal, first)) > 3 or any(is_odd)):
        return True
    is_data = any(is_node[:2]) or recurs(rows)
    for cell, cells, is_known in zip(first[:50], columns, is_node, strict=False):
        is_usual = naming.is_column_name(cell) and not is_data
        is_usual = is_usual or naming.is_called(cell, patterns[0])
        is_name = is_usual or (_misfits(cell, cells) and _shape(cell) != "0")
        if is_name and not is_known and not recurs(rows, [cell]):
            return True
    # Columns such as 17, u17 or 2021-03-17 have one shape, which a name would lack.
    fits = (
        _shape(cell) == "0"
        or ("0" in _shape(cell) and _shapes(cells) == {_shape(cell)})
        for cell, cells in zip(first[:2], columns, strict=False)
    )
    return False if is_data or not rest or all(fits) else None


def _misfits(cell: str, column: Sequence[str]) -> bool:
    """A word above numbers or above ids of one shape, or pandas' 0 above other cells."""
    if re.fullmatch(f"{MISSING}|{MISSING_WORDS}", cell):
        return False
    if not (shapes := _shapes(column)):
        return False
    if _shape(cell) == "0":
        return cell in ("0", "1") and not any(loose(c).isdecimal() for c in column)
    return len(shapes) == 1 and "0" in min(shapes) and _shape(cell) not in shapes


def _is_new_level(cell: str, column: Sequence[str]) -> bool:
    return cell.isalpha() and cell not in column and 3 * len(set(column)) < len(column)


def _shapes(column: Sequence[str]) -> set[str]:
    return {_shape(cell) for cell in column if not re.fullmatch(MISSING, cell)}


def _shape(cell: str) -> str:
    return "0" if re.fullmatch(LOCAL_NUMBER, cell) else re.sub(r"\d+", "0", cell)


def is_from_pandas(row: Sequence[str]) -> bool:
    """pandas calls the columns of an array 0, 1 and so on, which may also be ids."""
    numbers = sorted(filter(str.isdecimal, row), key=lambda cell: (len(cell), cell))
    return len(numbers) > 1 and is_numbered(numbers)


def is_numbered(names: Sequence[str], first: int = 0) -> bool:
    return bool(names) and all(name == str(i) for i, name in enumerate(names, first))
