"""Excel workbooks. Formulas give the values that Excel last stored."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from pyg_relprop.tables.columns.text import cell_text
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Row, Table, row_table
from pyg_relprop.utils.errors import without_warnings

_LAST_ROW = 1 << 20


def read_workbook(source: Source) -> Table:
    from openpyxl import load_workbook

    source.unit = "row"
    # openpyxl warns of styles and extensions that it skips.
    with source.parsing("Excel workbook"), without_warnings():
        book = load_workbook(source.rewound(), read_only=True, data_only=True)
        cells = {s.title: (r.cells for r in _rows(source, s)) for s in book.worksheets}
        filled = [title for title, rows in cells.items() if any(map(any, rows))]
        rows = list(_rows(source, sheet := book[source.choose_part(filled, "sheet")]))
        if any("" in row.cells for row in rows):
            written = load_workbook(source.rewound(), read_only=True)[sheet.title]
            _note_formulas(source, sheet, written)
    return row_table(source, rows)


def _note_formulas(source: Source, values: Any, written: Any) -> None:
    """Programs other than spreadsheets write a formula without its value."""
    written.reset_dimensions()
    pairs = zip(chain(*values.iter_rows()), chain(*written.iter_rows()), strict=True)
    empty = (b for a, b in pairs if a.value is None and a.data_type == "n")
    if lost := [cell for cell in empty if cell.data_type == "f"]:
        source.note(
            f"{len(lost):,} formulas, the first in {lost[0].coordinate}, have no stored "
            "value and count as empty. Open the workbook in a spreadsheet and save it."
        )


def _rows(source: Source, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    size = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _LAST_ROW:
            raise ValueError("it has more rows than Excel allows")
        source.check_unpacked(size := size + 16 * len(values))
        yield Row(number, list(map(cell_text, values)))
