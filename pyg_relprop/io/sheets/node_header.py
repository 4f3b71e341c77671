"""Whether a table of nodes has a header, which the graph's ids help to tell."""

import re
from collections.abc import Sequence, Set
from itertools import islice

from pyg_relprop.inputs.columns import naming
from pyg_relprop.inputs.columns.missing import is_mark
from pyg_relprop.inputs.columns.numbers import NUMBER
from pyg_relprop.inputs.roles.column import loose
from pyg_relprop.io.sheets.ids import Ids, id_range
from pyg_relprop.io.sheets.layout import heads_numbers, is_numbered
from pyg_relprop.io.sheets.sheet import Sheet


def has_header(sheet: Sheet, nodes: Set[str]) -> bool | None:
    """``nodes`` are those of the sample's cells that are in the graph."""
    first, *rest = map(sheet.cells, sheet.rows)
    if sheet.stated_header() is not None or not rest:
        return sheet.guess_header(nodes)
    if sheet.source.role == "features" and _heads_numbers(first, rest[:200], nodes):
        return True
    if guess := sheet.guess_header(nodes):
        return True
    columns = [
        list(map(loose, cells)) for cells in islice(zip(first, *rest, strict=True), 50)
    ]
    name, *ids = max(columns, key=lambda cells: 2 * len(nodes & {*cells}) > len(rest))
    is_stranger = name not in nodes
    if is_numbered(first):  # pandas' header, or node 0 in class 1.
        is_text = not any(re.fullmatch(NUMBER, row[1]) for row in rest if row[1:])
        return is_stranger or is_text or ("0" in ids and first not in rest)
    names_columns = guess is None or (is_numbered(first[1:]) and len(first) > 2)
    is_only_stranger = is_stranger and 2 * len(nodes & set(ids)) > len(ids)
    return (names_columns and is_only_stranger) or guess


def _heads_numbers(first: list[str], rest: list[list[str]], nodes: Set[str]) -> bool:
    """pandas' numbers above an array, or a word above a column of numbers."""
    if is_numbered(first) and (len(first) > 2 or all("." in row[0] for row in rest)):
        return True
    columns = zip(first, *rest, strict=True)
    return any(k not in nodes and heads_numbers(k, cells) for k, *cells in columns)


def heads_one_column(sheet: Sheet, ids: Sequence[Ids]) -> bool | None:
    """Whether a file of one column has a header. A mistake would shift every label."""
    low, high = id_range(sheet.source, ids)
    if (stated := sheet.stated_header()) is not None:
        return stated
    first, *rest = (sheet.cells(row)[0] for row in sheet.rows)
    unknown = sheet.source.options.unknown
    classes = {cell for cell in rest if not is_mark(cell, unknown)}
    is_numeric = all(re.fullmatch(NUMBER, name) for name in classes)
    if is_mark(first, unknown) or (first in classes and first != "0"):
        return False
    if not re.fullmatch(NUMBER, first):
        if is_numeric or re.fullmatch(f"{naming.CLASS}|x|v1", naming.fold(first)):
            return True
    elif first != "0":
        return False
    elif not is_numeric or all("." in name for name in classes):
        return True  # pandas calls a column without a name "0".
    count = sheet.count_rows()
    if count != high + 1 + (low == 0):
        return False
    return None if first == "0" and low == 0 else True
