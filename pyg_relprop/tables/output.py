"""Writes a table in the format that the file's suffix names."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

from pyg_relprop.utils.atomic import atomic_path, check_writable, is_stream, write_text

if TYPE_CHECKING:
    import pandas

# The last ones name no format.
_DELIMITERS = {".csv": ",", ".tsv": "\t"} | dict.fromkeys(
    ("", ".txt", ".dat", ".out", ".tmp"), ","
)
_OTHERS = (".parquet", ".xlsx", ".json")
_EXCEL_ROWS = (1 << 20) - 1
# Spreadsheets that split at semicolons start a new cell after each.
_FORMULA = re.compile(r"(^|[;\t\r\n])(\s*[-+=@])")


def delimited(
    frame: "pandas.DataFrame", delimiter: str = ",", guard: bool = True
) -> str:
    """With ``guard``, an apostrophe disarms text that a spreadsheet would run."""

    def disarm(cell: object) -> object:
        if not isinstance(cell, str) or not _FORMULA.search(cell):
            return cell
        is_number = re.fullmatch(r"[-+]\d+(\.\d+)?", cell)
        return cell if is_number else _FORMULA.sub(r"\1'\2", cell)

    if guard:
        frame = frame.apply(lambda c: c if c.dtype.kind in "biuf" else c.map(disarm))
        frame = frame.rename(columns=disarm)
    return frame.to_csv(index=False, sep=delimiter, lineterminator="\n")


def _suffix(path: Path) -> str:
    return "" if is_stream(path) else path.suffix.lower()


def check_output(path: Path, num_rows: int = 0) -> None:
    """Raises now what :func:`write_table` would raise later."""
    check_writable(path)
    if (suffix := _suffix(path)) not in (*_DELIMITERS, *_OTHERS):
        raise ValueError(
            f"Cannot write the format of {path}. End it in one of: "
            f"{', '.join(('.csv', '.tsv', *_OTHERS))}."
        )
    if suffix == ".xlsx" and num_rows > _EXCEL_ROWS:
        raise ValueError(
            f"A sheet of {path} holds {_EXCEL_ROWS:,} rows, but there are {num_rows:,}. "
            "Write .csv or .parquet."
        )


def write_table(frame: "pandas.DataFrame", path: Path, guard: bool) -> None:
    """Completely or not at all. Formats that store text as text need no guard."""
    if (suffix := _suffix(path)) in _DELIMITERS:
        return write_text(path, delimited(frame, _DELIMITERS[suffix], guard))
    frame = frame.mask(frame == "")
    with atomic_path(path) as scratch:
        if suffix == ".parquet":
            frame.to_parquet(scratch, index=False)
        elif suffix == ".json":
            # pandas' own writer keeps ten decimals, and so rounds small values to 0.
            rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
            scratch.write_text(json.dumps(rows, ensure_ascii=False), encoding="utf-8")
        else:
            _write_workbook(frame, scratch)


def _write_workbook(frame: "pandas.DataFrame", path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell

    rows = [tuple(frame), *frame.itertuples(index=False)]
    for text in (cell for row in rows for cell in row if isinstance(cell, str)):
        if ILLEGAL_CHARACTERS_RE.search(text) or len(text) > 32_767:
            raise ValueError(
                f"Excel cannot hold {text[:40]!r}. Write .csv or .parquet."
            )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("predictions")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value if value == value else None
        text = Cell(sheet, 1, 1, value)
        text.data_type = "s"  # Or "=1+1" would be a formula.
        return text

    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(path)
