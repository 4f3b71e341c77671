"""Cells as numbers, with a decimal point or a decimal comma."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.io.column import NUMBER
from pyg_relprop.io.ids import matches
from pyg_relprop.io.table import Table, as_text


def _grouped(thousands: str, decimal: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?"


class NumberReader:
    """The first comma that it meets settles the decimal mark of the file.

    Text that ``missing`` matches gives NaN, and other text that is no number infinity.
    """

    def __init__(self, table: Table, missing: str) -> None:
        self._table, self._missing = table, missing
        self._decimal = table.source.options.decimal

    def read(self, columns: Sequence[pa.Array], lines: Sequence[int]) -> np.ndarray:
        """One row a line."""
        if len({column.type for column in columns}) > 1:
            return np.hstack([self.read([column], lines) for column in columns])
        cells = pa.concat_arrays(columns)
        if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            cells = self._parse(as_text(cells), lines)
        numbers = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return numbers.reshape(len(columns), -1).T

    def _parse(self, cells: pa.Array, lines: Sequence[int]) -> pa.Array:
        if self._decimal != ",":
            with suppress(pa.ArrowInvalid):
                return pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64())
        coded = cells.dictionary_encode()
        values = coded.dictionary
        is_missing = matches(values, self._missing)
        has_comma = matches(values, r"[-+]?[\d.]*,[\d.,]+([eE][-+]?\d+)?")
        if self._decimal is None and has_comma.any():
            row = pc.index(coded.indices, int(has_comma.argmax())).as_py() % len(lines)
            self._decimal = self._find_decimal(values.filter(has_comma), lines[row])
        if self._decimal:
            thousands = ".,".replace(self._decimal, "")
            is_grouped = matches(values, _grouped(thousands, self._decimal))
            bare = pc.replace_substring(values, thousands, "")
            values = pc.if_else(is_grouped, bare, values)
            values = pc.replace_substring(values, self._decimal, ".")
        values = pc.if_else(matches(values, NUMBER), values, "inf").cast(pa.float64())
        return pc.if_else(is_missing, np.nan, values).take(coded.indices)

    def _find_decimal(self, values: pa.Array, line: int) -> str:
        if not matches(values, _grouped(",", ".")).all():
            return ","
        if not matches(values, r"[-+]?\d+,\d+").all():
            return "."
        if self._table.delimiter == ";":  # As in the countries with a decimal comma.
            return ","
        raise self._table.source.error(
            f"the comma in {values[0].as_py()!r} could mark decimals or thousands. Pass "
            "--decimal , or --decimal .",
            line,
        )
