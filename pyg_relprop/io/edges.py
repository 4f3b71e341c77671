"""Reads the edge file."""

from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from pyg_relprop.io import naming
from pyg_relprop.io.bulk import Coded, read_bulk
from pyg_relprop.io.edge_columns import choose_edge_columns
from pyg_relprop.io.ids import Ids
from pyg_relprop.io.numbers import NumberReader
from pyg_relprop.io.sheet import Sheet
from pyg_relprop.io.table import TEXT, Chunk, Table, as_text


@dataclass(frozen=True)
class EdgeFile:
    sheet: Sheet
    ends: list[Coded]
    weights: np.ndarray | None

    @cached_property
    def ids(self) -> list[Ids]:
        """The sources, the targets, and the nodes that are listed without an edge."""
        lone = pa.array(self.sheet.table.lone_nodes, TEXT).unique()
        names = [*(end.values for end in self.ends), lone]
        return [Ids(self.sheet.source, part) for part in names]


def read_edges(table: Table, labelled: Set[str]) -> EdgeFile:
    options = table.source.options
    roles = [
        (naming.SOURCE, options.source_column),
        (naming.TARGET, options.target_column),
        ("", options.weight_column),
    ]
    sheet = Sheet(table, roles)
    if sheet.width < 2:
        raise table.source.error(
            "has one column, but two are needed. Separate them by comma, tab, semicolon "
            "or spaces, or pass --delimiter."
        )
    sheet.settle_header(sheet.guess_header(labelled))
    source, target, *weight = choose_edge_columns(sheet, labelled).values()
    convert = partial(_weights, table, NumberReader(table, missing=""))
    bulk = read_bulk(sheet, [source, target], weight, convert)
    for role, coded in zip(("source", "target"), bulk.coded, strict=True):
        bulk.check_ids(coded, role)
    weights = np.concatenate(bulk.numbers) if weight else None
    return EdgeFile(sheet, bulk.coded, weights)


def _weights(table: Table, reader: NumberReader, chunk: Chunk) -> np.ndarray:
    weights = reader.read(chunk.columns, chunk.lines)[:, 0]
    if (invalid := ~(np.isfinite(weights) & (weights >= 0))).any():
        cell = as_text(chunk.columns[0])[invalid.argmax()].as_py()[:40]
        raise table.source.error(
            f"{cell!r} is no weight. Write a number of at least 0, such as 1.5.",
            chunk.lines[invalid.argmax()],
        )
    return weights
