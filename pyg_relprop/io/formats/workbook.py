"""Excel workbooks. Formulas give the values that Excel last stored."""

import warnings
from collections.abc import Iterator
from typing import Any

from pyg_relprop.io.source import Source
from pyg_relprop.io.table import Row, Table, cell_text, row_table

_LAST_ROW = 1 << 20


def read_workbook(source: Source) -> Table:
    from openpyxl import load_workbook

    source.unit = "row"
    # openpyxl warns of styles and extensions that it skips.
    with source.parsing("Excel workbook"), warnings.catch_warnings(action="ignore"):
        book = load_workbook(source.rewound(), read_only=True, data_only=True)
        filled = [
            sheet.title
            for sheet in book.worksheets
            if any(any(row.cells) for row in _rows(source, sheet))
        ]
        rows = list(_rows(source, book[source.choose_part(filled, "sheet")]))
    return row_table(source, lambda: iter(rows))


def _rows(source: Source, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    size = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _LAST_ROW:
            raise ValueError("it has more rows than Excel allows")
        source.check_unpacked(size := size + 16 * len(values))
        yield Row(number, list(map(cell_text, values)))
