"""The ids of rows that name no node, as in arrays."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pyg_relprop.io.ids import Ids
from pyg_relprop.io.source import Source
from pyg_relprop.io.table import TEXT


def first_row_id(
    source: Source, count: int, columns: Sequence[Ids], numbering: range | None
) -> int:
    """The node of the first of ``count`` rows that have no ids."""
    low, high = id_range(source, columns)
    first = numbering.start if numbering else int(low > 0 and count == high)
    if first + count <= high:
        raise source.error(
            f"has {count:,} rows and no node column, but the ids reach {high:,}. Give "
            "each node a row, or add a column of ids."
        )
    source.note(f"took the rows as the nodes {first} to {first + count - 1:,}.")
    return first


def id_range(source: Source, columns: Sequence[Ids]) -> tuple[int, int]:
    numbers = [column.numbers for column in columns if len(column.typed)]
    whole = [part for part in numbers if part is not None and part.min() >= 0]
    if len(whole) < len(numbers):
        raise source.error(
            "has one column or none that holds the graph's nodes, and its rows cannot "
            "stand for them, since the ids are not 0, 1, 2 and so on. Add a column of "
            "ids, or pass --delimiter."
        )
    low, high = min(map(np.min, whole)), max(map(np.max, whole))
    return int(low), int(min(high, 2**53))


def counting(first: int, count: int) -> pa.Array:
    return pa.array(np.arange(first, first + count)).cast(TEXT)
