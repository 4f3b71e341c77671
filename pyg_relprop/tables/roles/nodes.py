"""Which columns of a table of nodes hold the id, the split and the labels."""

import re
from collections.abc import Sequence, Set
from itertools import chain

from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.lists import is_listed
from pyg_relprop.tables.columns.missing import is_mark
from pyg_relprop.tables.columns.spelling import loose
from pyg_relprop.tables.columns.times import DATE
from pyg_relprop.tables.roles.choice import Roles
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.roles.header import is_numbered
from pyg_relprop.tables.roles.sheet import Sheet
from pyg_relprop.tables.table import Table

_WORDS = "train training", "val valid validation dev", "test testing"
MASKS = "training mask", "validation mask", "test mask"
PARTS = {word: part for part, words in enumerate(_WORDS) for word in words.split()}


def open_labels(table: Table) -> Sheet:
    return Sheet(table, "node", "label")


def sampled_ids(sheet: Sheet) -> set[str]:
    """Cells that are probably nodes, before the layout of the file is known."""
    if sheet.width == 1:
        return set()
    names, *rows = sheet.grid
    columns = list(zip(*rows or [names], strict=True))[:50]
    pairs = zip(names, columns, strict=False)
    usual = f"(?!id$)({naming.NODE})"
    named = [cells for name, cells in pairs if naming.is_called(name, usual)]
    distinct = [column for column in columns if len(set(column)) == len(column) > 4]
    if any(column[0][:1].isalpha() for column in distinct):  # Numbers count the rows.
        distinct = [c for c in distinct if not any(is_numbered(c, i) for i in range(3))]
    return set(map(loose, chain(*named or distinct or columns[:1]))) - {""}


def take_node(roles: Roles, role: str, free: Sequence[Column], nodes: Set[str]) -> None:
    """One with a usual name if its cells are nodes, or else the one with the most nodes."""
    counts = {column: len(column.values & nodes) for column in free}
    most = max(counts.values(), default=0)
    named = [column for column in free if column.is_called(naming.NODE)]
    # A column of classes matches a few numbered nodes by chance, and row numbers many.
    varied = [c for c in free if c in named or 2 * len(c.values) > len(c.cells)]
    fitting = [column for column in varied if 2 * counts[column] > most] or named
    fitting = [c for c in fitting if not c.is_called(naming.INDEX)] or fitting
    fitting = [*{column.cells: column for column in reversed(fitting)}.values()][::-1]
    # A plain "id" may number the rows.
    counters = [c for c in fitting if c.is_called("id") and c.numbers_rows]
    sure = [c for c in fitting if c in named and c not in counters]
    sure = [column for column in sure if not column.is_called("id")] or sure
    if roles.sheet.width == 2:
        fitting = (sure or fitting)[:1]
    if fitting:
        fullest = [column for column in fitting if counts[column] == most]
        roles.take_one(role, sure or fullest or fitting)


def choose_label_columns(
    sheet: Sheet, nodes: Set[str], num_nodes: int
) -> tuple[dict[str, Column], list[Column]]:
    """The node, the split and the masks, where there are any, and the columns of labels."""
    options = sheet.source.options
    roles = Roles(sheet, "node", "split")
    labels = _stated_labels(sheet, options.label_column) or _remembered_labels(sheet)
    taken = [*labels, *sheet.cohort_columns.values()]
    roles.free = [column for column in roles.free if column not in taken]
    is_wide = sheet.width > 2
    if is_wide and roles.missing("split"):
        _take_split(roles)
    _take_masks(roles)
    are_flags = is_wide and all(c.is_binary for c in sheet.columns)
    if roles.missing("node") and len(roles.free) > (not labels) and not are_flags:
        pool = [c for c in roles.free if is_wide or not c.is_called(naming.CLASS)]
        take_node(roles, "node", pool or roles.free, nodes)
        if roles.missing("node") and not (labels and pool[1:]):
            roles.take_one("node", (pool or roles.free)[:1])
    is_turned = sheet.header is None and roles.taken.get("node") in sheet.columns[1:]
    is_guess = is_turned or (is_wide and not (labels and options.node_column))
    free = [column for column in roles.free if not column.is_called(naming.INDEX)]
    # Two such columns are as likely two choices of label, and beside features are features.
    is_many = options.multilabel or (len(free) > 2 and options.features is None)
    if is_many and all(c.is_binary and not c.is_called(naming.CLASS) for c in free):
        labels = labels or free
    if not labels and options.regression:
        numeric = [column for column in free if column.is_numeric] or roles.free
        named = [column for column in numeric if column.is_called(naming.CLASS)]
        roles.take_one("label", named or numeric)
    elif not labels:
        _take_label(roles, num_nodes)
    elif len(labels) == 1:
        roles.take_one("label", labels)
    return roles.report(is_guess=is_guess), labels or [roles.taken["label"]]


def _stated_labels(sheet: Sheet, stated: str | None) -> list[Column]:
    """A name may hold a comma itself."""
    if stated is not None and any(column.name == stated for column in sheet.columns):
        return [sheet.column(stated)]
    return [sheet.column(name.strip()) for name in (stated or "").split(",") if name]


def _remembered_labels(sheet: Sheet) -> list[Column]:
    """Those of a saved model's fit, as far as this file has them."""
    known = sheet.source.options.remembered("label") or ""
    return [c for c in sheet.columns if c.title in (known, *known.split(","))]


def _take_split(roles: Roles) -> None:
    """One with such a name, and with such words."""
    for column in filter(lambda column: column.is_called(naming.SPLIT), roles.free):
        if PARTS.keys() & map(str.lower, column.values):
            return roles.take_one("split", [column])
        if column.is_called("split"):
            reason = "it has no train or test"
            roles.sheet.source.note(f"{column} gives no split: {reason}.")


def _take_masks(roles: Roles) -> None:
    """Columns of yes and no, such as train_mask. Each gets the role of its part."""
    found = (re.fullmatch(naming.MASK, naming.fold(c.name or "")) for c in roles.free)
    pairs = zip(roles.free, found, strict=True)
    masks = {c: MASKS[PARTS[name["part"]]] for c, name in pairs if name and c.is_binary}
    is_one_split = MASKS[0] in masks.values() and len({*masks.values()}) == len(masks)
    if not is_one_split or "split" in roles.taken:
        masks = {c: "" for c in roles.free if c.is_called(r".*mask\d*") and c.is_binary}
    for column, role in masks.items():
        if role:
            roles.take_one(role, [column])
        else:
            roles.free.remove(column)
            roles.sheet.source.note(
                f"{column} gives no split. That takes one train_mask, and no column of parts."
            )


def _take_label(roles: Roles, num_nodes: int) -> None:
    sheet, known, unknown = roles.sheet, {}, roles.sheet.source.options.unknown
    for column in roles.free:
        marks = {cell for cell in set(column.cells) if is_mark(cell, unknown)}
        known[column] = [cell for cell in column.cells if cell not in marks]

    def holds_names(column: Column) -> bool:
        """One label for each class is fine, as long as it is for few of the nodes."""
        cells = known[column]
        is_many = len(cells) >= min(max(8, num_nodes / 4), 1000, num_nodes)
        is_varied = is_many and len(set(cells)) > max(0.9 * len(cells), 2)
        return is_varied and not column.is_fractional and not is_listed(column.values)

    def is_likely(column: Column) -> bool:
        is_quantity = column.is_fractional or column.is_mostly(DATE)
        return 1 < len(set(known[column])) < len(known[column]) and not is_quantity

    names = list(filter(holds_names, roles.free))
    free = [column for column in roles.free if column not in names]
    if len(roles.free) > 1:
        free = [column for column in free if not column.is_called(naming.INDEX)]
        free = [column for column in free if known[column] or not sheet.table.is_whole]
    # Neo4j's :LABEL is the same for all nodes of a file, and a y may be a coordinate.
    named = [c for c in free if c.is_called(naming.CLASS) and c.name != ":LABEL"]
    named = [c for c in named if not c.is_fractional or is_likely(c)]
    if names and not named and not any(map(is_likely, free)):
        reason = f"and {names[0]} holds names, not classes: each node has its own"
        if names[0].is_numeric:
            reason = f"and {names[0]} has a number for each node, as for --regression"
        raise roles.refusal(["label"], reason)
    roles.take_one("label", [*filter(is_likely, named or free)] or named or free)
