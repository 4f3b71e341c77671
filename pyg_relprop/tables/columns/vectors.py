"""A vector in each cell, such as an embedding."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.numbers import LARGEST, NUMBER
from pyg_relprop.tables.columns.text import is_list, is_number, matches

_GAP = r"\s*[,;|]\s*|\s+"
_ITEM = rf"({NUMBER}|(?i:nan)|\.\.\.)"
# Brackets of any kind, and what NumPy and torch print around numbers.
_WRAPPING = r",\s*dtype=[\w.]+|np\.\w+|array|tensor|[\[\](){}]"
_IN_PYTHON = "Give every cell the same number of finite values."
_FLAGS = f"{_IN_PYTHON[:-1]}, or name the column in --skip-features."


def read_vectors(cells: Cells) -> Reading | None:
    """Lists of whole numbers that differ in length are left to be read as words."""
    rows: slice | np.ndarray
    if is_list(cells.array.type) and is_number(cells.array.type.value_type):
        lists, rows = cells.array, slice(None)
    elif (lists := _parse(cells)) is not None:
        rows = cells.text.codes
    else:
        return None
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    items = pc.list_flatten(lists)
    kind = pa.float32() if items.type == pa.float32() else pa.float64()
    flat = items.cast(kind, safe=False).to_numpy(zero_copy_only=False)
    width = int(np.bincount(lengths[lengths > 0], minlength=1).argmax())
    is_odd = (lengths > 0) & (lengths != width)
    if is_odd.any() and (flat == flat.round()).all():
        return None
    if not is_odd.any():
        values = np.full((len(lengths), width), np.nan, flat.dtype)
        values[lengths > 0] = flat.reshape(np.count_nonzero(lengths), width)
        is_odd = (abs(values) > LARGEST).any(1)
    if is_odd.any():
        where = np.bincount(cells.text.codes, is_odd[rows]) > 0
        raise cells.error(where, f"is no vector of {width} numbers", _IN_PYTHON, _FLAGS)
    return Reading("vectors", values[rows], list(map(str, range(width))))


def _bare(texts: pa.Array) -> pa.Array:
    return pc.utf8_trim(pc.replace_substring_regex(texts, _WRAPPING, ""), ", \t\r\n")


def _parse(cells: Cells) -> pa.Array | None:
    """A list for each distinct text."""
    pattern = f"{_ITEM}(({_GAP}){_ITEM})*"
    if not matches(_bare(cells.probe), f"|{pattern}").mean() > 0.8:
        return None
    if not cells.mostly(r"(?s).*[\[{,;|\s].*"):
        return None
    bare = _bare(cells.text.values)
    is_given = cells.is_known & ~matches(bare, "")
    is_broken = ~matches(bare, pattern) | matches(bare, r"(?s).*\.\.\..*")
    if (is_broken := is_broken & is_given).any():
        problem = "is no vector of numbers, or was cut short when it was saved"
        raise cells.error(is_broken, problem, _IN_PYTHON, _FLAGS)
    spaced = pc.if_else(is_given, bare, None)
    for mark in ",;|":  # Far quicker than splitting at a pattern.
        spaced = pc.replace_substring(spaced, mark, " ")
    return pc.ascii_split_whitespace(spaced)
