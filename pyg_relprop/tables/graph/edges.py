"""Reads the edge file."""

import re
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from pyg_relprop.core.features import NamedMatrix
from pyg_relprop.core.memory import check_fits
from pyg_relprop.tables.columns.base import Cells
from pyg_relprop.tables.columns.booleans import FALSE, read_booleans
from pyg_relprop.tables.columns.numbers import exact_numbers
from pyg_relprop.tables.columns.text import TEXT, Coded, as_text, is_number, matches
from pyg_relprop.tables.roles.bulk import Bulk
from pyg_relprop.tables.roles.choice import Roles
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.roles.ends import ENDS, take_ends
from pyg_relprop.tables.roles.ids import Ids
from pyg_relprop.tables.roles.kinds import clash_of_kinds
from pyg_relprop.tables.roles.sheet import Sheet
from pyg_relprop.tables.table import Table
from pyg_relprop.utils.torch_state import CPU

_BOTH_WAYS = "undirected|mutual"


@dataclass(frozen=True)
class EdgeFile:
    sheet: Sheet
    columns: list[Column]
    ends: list[Coded]
    weights: np.ndarray | None
    types: Coded | None
    features: NamedMatrix | None

    @cached_property
    def ids(self) -> list[Ids]:
        """The sources, the targets, and the nodes that are listed without an edge."""
        lone = self.sheet.table.lone_nodes
        names = [*(end.values for end in self.ends), pa.array(lone, TEXT).unique()]
        return [Ids(self.sheet.source, part) for part in names]


def read_edges(table: Table, labelled: Set[str]) -> EdgeFile:
    options = table.source.options
    sheet = Sheet(table, *ENDS)
    if sheet.width < 2:
        raise table.source.error(
            "has one column, but two are needed. Separate them by comma, tab, semicolon "
            "or spaces, or pass --delimiter."
        )
    sheet.settle_header(labelled)
    roles = Roles(sheet, *ENDS, "weight", "type")
    stated = {name: sheet.column(name) for name in options.edge_features or ()}
    roles.free = [column for column in roles.free if column not in stated.values()]
    chosen = roles.report(is_guess=take_ends(roles, labelled) and not table.numbering)
    names = [chosen[role] for role in ("source", "target", "type") if role in chosen]
    weight = chosen.get("weight")
    if not set(names[:2]).isdisjoint(stated.values()):
        raise table.source.error("has a node in --edge-features. Name other columns.")
    features = list(dict.fromkeys(stated.values()))
    bulk = sheet.read([*names, *filter(None, [weight]), *features])
    coded = bulk.coded(names)
    _heed_other_columns(sheet, [c for c in sheet.columns if c not in bulk.arrays])
    for role, end in zip(("source", "target"), coded, strict=False):
        bulk.check_ids(end, role)
    if len(sheet.rows) > 2 and names[0].cells == names[1].cells:
        reason = f"but {names[0]} and {names[1]} are the same in each row"
        raise roles.refusal(ENDS, reason)
    is_grid = sheet.width > 4 < len(sheet.rows) and options.source_column is None
    if is_grid and all(column.is_binary for column in names):
        raise table.source.error(
            "looks like an adjacency matrix, but is not square. Mend it, or pass "
            "--source-column and --target-column."
        )
    clash = clash_of_kinds(names[:2], lambda: coded[:2])
    if clash and options.bipartite is None:
        fix = "Pass --bipartite to keep them apart, or --no-bipartite if they are one kind."
        raise sheet.source.error(f"{clash}. {fix}")
    codes = [stated[name] for name in options.categorical or () if name in stated]
    weights = _weights(bulk, bulk.cells(weight)) if weight else None
    values = _features(bulk, features, codes) if features else None
    table.cells = table.cells.schema.empty_table()  # Its memory serves the graph.
    return EdgeFile(sheet, names[:2], coded[:2], weights, (*coded, None)[2], values)


def _heed_other_columns(sheet: Sheet, unused: list[Column]) -> None:
    """Some say which rows are no edges, or which edges go both ways, as Gephi's does."""
    source, told = sheet.source, sheet.source.options
    marks = []
    for column in [column for column in unused[:50] if column.values]:
        if column.is_mostly(f"(?i)directed|{_BOTH_WAYS}"):
            (kinds,) = sheet.read([column]).coded([column])
            if (are_undirected := matches(kinds.values, f"(?i){_BOTH_WAYS}")).all():
                sheet.table.undirected = True
                source.note(f"read the edges as undirected, as {column} says.")
            elif are_undirected.any() and not told.undirected:
                source.note(
                    f"read all edges as directed, though {column} is mixed. See --undirected."
                )
        zeros = sum(map(bool, map(re.compile(FALSE).fullmatch, column.cells)))
        if zeros and (column.is_binary or zeros > len(column.cells) / 3):
            marks.append(column)
    # Several such columns are channels of evidence, of which each edge has some.
    if len(marks) == 1 and told.weight_column is None:
        source.note(
            f"took every row as an edge, also where {marks[0]} is 0 or no. If those are "
            f"none, pass --weight-column {marks[0].title}."
        )


def _weights(bulk: Bulk, cells: Cells) -> np.ndarray:
    with bulk.reading_cells():
        flags = None if is_number(cells.array.type) else read_booleans(cells)
        weights = exact_numbers(cells) if flags is None else flags.values[:, 0]
    if (invalid := ~(weights >= 0)).any():
        cell = as_text(cells.array[invalid.argmax() :][:1])[0].as_py()[:40]
        problem = f"{cell!r} is no weight. Write a number of at least 0, such as 1.5."
        raise bulk.error(problem, int(invalid.argmax()))
    return weights


def _features(bulk: Bulk, columns: list[Column], codes: list[Column]) -> NamedMatrix:
    table = bulk.typed(columns, codes).named(np.arange(len(bulk.lines)))
    size, matrix = 8 * table.shape[0] * table.shape[1], table.matrix
    check_fits("The edge features", size, CPU, "Leave out columns of many levels.")
    is_dense = isinstance(matrix, np.ndarray)
    return replace(table, matrix=matrix if is_dense else matrix.toarray())
