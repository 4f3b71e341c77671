"""Gets the cells of a delimited text file into pandas, with their line numbers."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pandas

SPACES = " "
# Where two fit equally well, the earlier wins.
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_MAYBE_COMMENT = re.compile(r'\s*"?(#|%|//)')
_SURELY_COMMENT = re.compile(r'\s*"?(#+|%+|//+)(\s|$)')
_SAMPLE_LINES = 200


def read_cells(
    path: Path, *, encoding: str | None, delimiter: str | None, comment: str | None
) -> pandas.DataFrame:
    """Trimmed text cells, indexed by line. Comments and empty rows are left out."""
    lines = re.split("\r\n|\r|\n", _decode(path, encoding))
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's hint.
        lines[0], delimiter = "", delimiter or declared[1]
    doubtful = _blank_comments(lines, comment)
    plain = (line for i, line in enumerate(lines) if line.strip() and i not in doubtful)
    sample = list(islice(plain, _SAMPLE_LINES)) or [lines[i] for i in doubtful]
    if not sample:
        raise ValueError(f"{path} has no rows. Check that it is the right file.")
    delimiter = delimiter or _detect_delimiter(path, sample)
    width = _usual_width(sample, delimiter)[0]
    for i in doubtful:
        if _count_cells(lines[i], delimiter) != width:
            lines[i] = ""

    cells = _parse(path, lines, delimiter)
    cells = cells.apply(lambda column: column.str.strip())
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if cells.shape[1] < 2:
        raise _one_column(path)
    return cells


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(
                f"{path} is a damaged gzip file ({error}). Fetch it again."
            ) from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{path} is a workbook or zip archive. Save or unpack it as CSV."
        )
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:2].count(0) == 1:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    encoding = marked or encoding or "utf-8"
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Try utf-8 or cp1252."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: byte {raw[error.start]:#x} is not {encoding}. Name the "
            "file's code page with --encoding, such as cp1252, or save it as UTF-8."
        ) from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV.")
    # An accent is the same text whether it is stored with its letter or after it.
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def _blank_comments(lines: list[str], comment: str | None) -> set[int]:
    """Empties comment lines. Returns those that may be data, such as "#a,#b"."""
    doubtful = set()
    if comment is None:
        for i in [i for i, line in enumerate(lines) if _MAYBE_COMMENT.match(line)]:
            if _SURELY_COMMENT.match(lines[i]):
                lines[i] = ""
            else:
                doubtful.add(i)
    elif comment:
        rest_of_line = re.compile(rf"(^|\s){re.escape(comment)}.*")
        lines[:] = [rest_of_line.sub("", line) for line in lines]
    return doubtful


def _count_cells(line: str, delimiter: str) -> int:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    return len(
        next(
            csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), []
        )
    )


def _usual_width(sample: list[str], delimiter: str) -> tuple[int, float]:
    """The commonest number of cells above 1, and the share of lines that have it."""
    counts = Counter(_count_cells(line, delimiter) for line in reversed(sample))
    del counts[1], counts[0]
    width, lines = counts.most_common(1)[0] if counts else (1, 0)
    return width, lines / len(sample)


def _detect_delimiter(path: Path, sample: list[str]) -> str:
    shares = {
        delimiter: _usual_width(sample, delimiter)[1] for delimiter in _DELIMITERS
    }
    if max(shares[delimiter] for delimiter in ";,|") >= 0.5:
        del shares[SPACES]  # Spaces are then part of the names.
    best = max(shares, key=shares.__getitem__)
    if shares[best] == 0:
        raise _one_column(path)
    return best


def _one_column(path: Path) -> ValueError:
    return ValueError(
        f"{path} has one column, but two are needed. Separate them by comma, tab, "
        "semicolon or spaces, or pass --delimiter."
    )


def _parse(path: Path, lines: list[str], delimiter: str) -> pandas.DataFrame:
    if delimiter == SPACES:
        widest = max(len(line.split()) for line in lines)
    else:
        widest = max(line.count(delimiter) for line in lines) + 1
    try:
        cells = pandas.read_csv(
            io.StringIO("\n".join(lines) + "\n"),
            sep=r"\s+" if delimiter == SPACES else delimiter,
            names=range(widest),
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pandas.errors.ParserError as error:
        odd = [i for i, line in enumerate(lines, start=1) if line.count('"') % 2]
        cause = f", line {odd[-1]}: a quote is never closed" if odd else f": {error}"
        raise ValueError(f"{path}{cause}. Mend that row.") from None
    cells.index += 1
    if len(cells) < len(lines):  # Quoted cells span lines.
        breaks = sum(cells[column].str.count("\n").to_numpy(int) for column in cells)
        cells.index += np.cumsum(breaks) - breaks
    return cells
