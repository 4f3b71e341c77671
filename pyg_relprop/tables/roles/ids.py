"""Columns of ids, and the ids of rows that name no node, as in arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.tables.columns.spelling import WHOLE, WHOLE_FLOAT, loose
from pyg_relprop.tables.columns.text import TEXT, matches
from pyg_relprop.tables.source import Source

_EXACT_BELOW = 2**53


def whole_numbers(values: pa.Array) -> np.ndarray | None:
    """As floats, if every value is a whole number in a spelling that a tool would write."""
    for part in (values[:100], values):
        if not matches(part, f"{WHOLE}|{WHOLE_FLOAT}").all():
            return None
    numbers = pc.replace_substring(values, ",", ".").cast(pa.float64()).to_numpy()
    return numbers if (numbers == np.floor(numbers)).all() else None


@dataclass(frozen=True, eq=False)
class Ids:
    """The distinct cells of one column of nodes."""

    source: Source
    typed: pa.Array

    @cached_property
    def numbers(self) -> np.ndarray | None:
        return whole_numbers(self.typed)

    @cached_property
    def is_float(self) -> np.ndarray:
        if self.numbers is None:
            return np.zeros(len(self.typed), bool)
        return ~matches(self.typed, WHOLE)

    @cached_property
    def plain(self) -> pa.Array:
        """With 1.0 as 1, if the whole column is such numbers."""
        if self.numbers is None or not self.is_float.any():
            return self.typed
        is_exact = self.is_float & (abs(self.numbers) < _EXACT_BELOW)
        whole = pa.array(np.where(is_exact, self.numbers, 0).astype(np.int64))
        return pc.if_else(is_exact, whole.cast(TEXT), self.typed)


def find_among(cells: Iterable[str], columns: Sequence[Ids]) -> set[str]:
    """Which of ``cells``, each spelled as :func:`loose` does, are ids in ``columns``."""
    cells = set(cells)
    wanted = pa.array(cells | set(map(loose, cells)), TEXT)
    found: set[str] = set()
    for ids in columns:
        for names in [ids.typed] + [ids.plain] * (ids.plain is not ids.typed):
            found.update(names.filter(pc.is_in(names, wanted)).to_pylist())
    return set(map(loose, found))


def spellings(columns: Sequence[Ids]) -> list[pa.Array]:
    """Each column as typed, unless reading its floats as integers makes more ids match."""
    typed, plain = [c.typed for c in columns], [c.plain for c in columns]
    if not any(column.is_float.any() for column in columns):
        return typed
    _check_digits(columns)
    counts = [len(pa.chunked_array(names).unique()) for names in (plain, typed)]
    return plain if counts[0] < counts[1] else typed


def folded(names: pa.Array) -> pa.Array:
    """Without what a spreadsheet or a typist changes: case, kinds of space, and idle zeros."""
    plain = pc.utf8_lower(pc.utf8_normalize(names, "NFKC"))
    if pc.any(pc.or_(pc.starts_with(plain, "0"), pc.ends_with(plain, ".0"))).as_py():
        return pc.replace_substring_regex(plain, r"^0+(\d+)$|\.0$", r"\1")
    return plain


def refuse_near_misses(ids: Ids, is_spare: np.ndarray, lacking: pa.Array) -> None:
    """A file's spare ids, which are no nodes, may mean the nodes that it is ``lacking``."""
    spare = ids.typed.filter(is_spare)
    fix = "or pass --keep-unmatched if they are right"
    twins = pc.index_in(folded(spare), folded(lacking)).fill_null(-1).to_numpy()
    if 2 * (twins >= 0).sum() > min(len(spare), len(lacking)):
        ours, theirs = spare[twins.argmax()].as_py(), lacking[twins.max()].as_py()
        raise ids.source.error(
            f"has the id {ours!r}, where the graph has {theirs!r}. Spell the ids alike, {fix}."
        )
    if ids.numbers is not None and is_off_by_one(ids.numbers, is_spare, lacking):
        first = ids.numbers.min()
        raise ids.source.error(
            f"counts its nodes from {first:g}, and the graph from {1 - first:g}. Number them "
            f"alike, {fix}."
        )


def is_off_by_one(ids: np.ndarray, is_spare: np.ndarray, lacking: Sequence) -> bool:
    """Of a table's distinct ``ids`` and the graph's, whether one counts from 0 and the other
    from 1. Then only one has 0, and only the other has the count."""
    if len(lacking) != 1 or not len(ids):
        return False
    count, first = len(ids), ids.min()
    ours, theirs = (count, 0) if first else (0, count)
    is_range = first in (0, 1) and ids.max() == first + count - 1
    return is_range and loose(str(lacking[0])) == str(theirs) and ours in ids[is_spare]


def _check_digits(columns: Sequence[Ids]) -> None:
    large = [
        (c, abs(c.numbers) >= _EXACT_BELOW) for c in columns if c.numbers is not None
    ]
    if not any((is_large & ~column.is_float).any() for column, is_large in large):
        return
    for column, is_large in large:
        if (rounded := is_large & column.is_float).any():
            raise column.source.error(
                f"has the id {column.typed[rounded.argmax()]}, which lost digits when it "
                "was saved as a float. Save the ids as text or integers."
            )


def row_ids(
    source: Source, count: int, columns: Sequence[Ids], numbering: range | None
) -> pa.Array:
    """The nodes of ``count`` rows that have no ids."""
    low, high = id_range(source, columns)
    first = numbering.start if numbering else int(low > 0 and count == high)
    if first + count <= high:
        raise source.error(
            f"has {count:,} rows and no node column, but the ids reach {high:,}. Give "
            "each node a row, or add a column of ids."
        )
    source.note(f"took the rows as the nodes {first} to {first + count - 1:,}.")
    return pa.array(np.arange(first, first + count)).cast(TEXT)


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
