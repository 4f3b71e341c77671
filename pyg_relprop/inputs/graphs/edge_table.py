"""A table of edges from pandas, Arrow or Polars. Its ends are found as those of a file are."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from pyg_relprop.inputs.arrays import as_dense
from pyg_relprop.inputs.columns.frames import columns_of
from pyg_relprop.inputs.columns.naming import ENDS, SOURCE, TARGET, is_called
from pyg_relprop.inputs.columns.text import as_text, encode_column
from pyg_relprop.inputs.roles.column import Column
from pyg_relprop.inputs.roles.ends import take_ends
from pyg_relprop.inputs.roles.kinds import clash_of_kinds
from pyg_relprop.inputs.roles.rule import SAMPLE_ROWS, Roles


class _Frame:
    def __init__(self, frame: Any) -> None:
        self._frame, self.is_whole = frame, len(frame) <= SAMPLE_ROWS
        head = getattr(frame, "iloc", frame)[:SAMPLE_ROWS]
        self.columns = [
            Column(place, place + 1, name, as_text(cells).to_pylist())
            for place, (name, cells) in enumerate(columns_of(head))
        ]

    def cells(self, column: Column) -> Any:
        is_pandas = hasattr(self._frame, "iloc")
        return (
            self._frame.iloc[:, column.position]
            if is_pandas
            else self._frame[column.name]
        )

    def distinct(self, columns: Sequence[Column]) -> list[pa.Array]:
        arrays = columns_of(self._frame)
        return [encode_column(arrays[own.position][1]).values for own in columns]

    def means_to_choose(self, roles: Sequence[str]) -> str:
        return f"the column names {' and '.join(map(repr, roles))}"

    def note(self, remark: str) -> None:
        logging.getLogger("pyg_relprop").warning("edge_index: %s", remark)

    def error(self, problem: str) -> ValueError:
        return ValueError(f"edge_index {problem}")


def table_edges(frame: Any) -> Tensor:
    names = map(str, getattr(frame, "column_names", frame.columns))
    if len(frame) == 2 != len(frame.columns) and not any(
        is_called(k, SOURCE) for k in names
    ):
        return as_dense(frame, "edge_index")  # It has the shape of an edge index.
    roles = Roles(table := _Frame(frame), {})
    has_choice = take_ends(roles, frozenset())
    source, target = ends = [roles.taken[role] for role in ENDS]
    is_named = source.is_called(SOURCE) and target.is_called(TARGET)
    roles.report(
        is_guess=source.number > target.number or (has_choice and not is_named)
    )
    if roles.free:
        warnings.warn(
            f"Every row of the table is an edge, and its {roles.free[0]} is not read. "
            "Pass weights as edge_weight, and only the two ends as the graph.",
            stacklevel=2,
        )
    if clash := clash_of_kinds(ends, lambda: table.distinct(ends)):
        warnings.warn(
            f"edge_index {clash}. They count as one node. If they are two, number the "
            "two kinds apart or pass HeteroData.",
            stacklevel=2,
        )
    # As plain arrays, since the codes of two categoricals need not agree.
    return torch.stack(
        [as_dense(np.asarray(table.cells(own)), "edge_index") for own in ends]
    )
