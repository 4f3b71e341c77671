"""Arrow columns as text, and each distinct text once."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()


@dataclass(frozen=True)
class Coded:
    """A column as its distinct ``values``, in the order of their first rows."""

    values: pa.Array
    codes: np.ndarray

    @cached_property
    def first_rows(self) -> np.ndarray:
        highest = np.maximum.accumulate(self.codes)
        places = np.arange(len(self.values), dtype=highest.dtype)
        return np.searchsorted(highest, places)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.values))


def encode(parts: Sequence[pa.Array]) -> Coded:
    # Offsets of 32 bits hash faster, where they suffice.
    kind = pa.string() if sum(part.nbytes for part in parts) < 1 << 31 else TEXT
    column = pa.chunked_array([part.cast(kind) for part in parts], kind)
    chunks = pc.dictionary_encode(column, memory_pool=pa.system_memory_pool()).chunks
    if not chunks:
        return Coded(pa.array([], TEXT), np.zeros(0, np.int32))
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    return Coded(chunks[-1].dictionary.cast(TEXT), codes)


def encode_column(column: pa.Array | pa.ChunkedArray) -> Coded:
    """Cells of any type, as trimmed text in one form of Unicode."""
    if not (pa.types.is_integer(column.type) or column.type == pa.string()):
        column = as_text(column)
    pool = pa.system_memory_pool()
    whole = pa.chunked_array(column if hasattr(column, "chunks") else [column])
    chunks = pc.dictionary_encode(whole, "encode", memory_pool=pool).chunks
    if not chunks:
        return encode([])
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    values = as_text(distinct := chunks[-1].dictionary)
    if pc.all(pc.string_is_ascii(values)).as_py() is False:
        values = pa.array(map(even_out, values.to_pylist()), TEXT)
    if values.equals(distinct.cast(TEXT)):
        return Coded(values, codes)
    merged = encode([values])
    return Coded(merged.values, merged.codes[codes])


def matches(values: pa.Array, pattern: str) -> np.ndarray:
    found = pc.match_substring_regex(values, f"^(?:{pattern})$")
    return found.to_numpy(zero_copy_only=False)


def equal_to(column: pa.ChunkedArray, text: str) -> np.ndarray:
    """A chunk at a time, which spares a copy of them all."""
    if text == "" and (is_number(column.type) or is_list(column.type)):
        return column.is_null().to_numpy()
    parts = [pc.equal(as_text(chunk), text) for chunk in column.chunks]
    return pa.chunked_array(parts, pa.bool_()).to_numpy()


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_number(kind: pa.DataType) -> bool:
    types = pa.types
    return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed, and empty where a cell is missing. A list stands in brackets."""
    if pa.types.is_floating(column.type):  # Arrow spells 1e10 and above with exponents.
        column = column.cast(pa.float64()) if column.type == pa.float16() else column
        is_exact = pc.less(pc.abs(column), 2.0**53)
        is_whole = pc.and_(pc.equal(pc.floor(column), column), is_exact)
        whole = column.cast(pa.int64(), safe=False).cast(TEXT)
        column = pc.if_else(is_whole, whole, column.cast(TEXT))
    try:
        if is_list(column.type) and is_number(column.type.value_type):
            items = pc.binary_join(column.cast(pa.list_(pa.string())), ", ")
            column = pc.binary_join_element_wise("[", items, "]", "")
        text = column.cast(TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # Lists, bytes and the like.
        text = pa.array([cell_text(cell) for cell in column.to_pylist()], TEXT)
    return pc.utf8_trim_whitespace(text.fill_null("") if text.null_count else text)


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else even_out(str(value))


def id_text(value: object) -> str:
    return cell_text(value).strip()


def even_out(text: str) -> str:
    """An accent is the same text whether it is stored with its letter or after it."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", ""))
