"""Reads the chosen columns of a whole file, and keeps each distinct text once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.io.column import Column
from pyg_relprop.io.ids import compose_accents
from pyg_relprop.io.sheet import Sheet
from pyg_relprop.io.source import FileError, Source
from pyg_relprop.io.table import TEXT, Chunk, as_text
from pyg_relprop.utils.progress import byte_bar

_LEAST_BATCH = 1 << 19


@dataclass(frozen=True)
class Coded:
    """A column as its distinct ``values``, in the order of their first rows."""

    values: pa.Array
    codes: np.ndarray

    @cached_property
    def first_rows(self) -> np.ndarray:
        highest = np.maximum.accumulate(self.codes)
        return np.searchsorted(
            highest, np.arange(len(self.values), dtype=highest.dtype)
        )


def encode(parts: Sequence[pa.Array]) -> Coded:
    # Offsets of 32 bits hash faster, where they suffice.
    kind = pa.string() if sum(part.nbytes for part in parts) < 1 << 31 else TEXT
    column = pa.chunked_array([part.cast(kind) for part in parts], kind)
    chunks = pc.dictionary_encode(column, memory_pool=pa.system_memory_pool()).chunks
    if not chunks:
        return Coded(pa.array([], TEXT), np.zeros(0, np.int32))
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    return Coded(chunks[-1].dictionary.cast(TEXT), codes)


class _Coder:
    """pyarrow's hash table lasts for one call, so each batch fills it again.

    Batches of several times its size keep both that cost and the memory in proportion.
    """

    def __init__(self) -> None:
        self.values = pa.array([], TEXT)
        self.waiting: list[pa.Array] = []
        self._codes = [np.zeros(0, np.int32)]

    def flush(self) -> None:
        coded = encode([self.values, *self.waiting])
        self._codes.append(coded.codes[len(self.values) :].copy())
        self.values, self.waiting = coded.values, []

    def finish(self) -> Coded:
        codes, self._codes = np.concatenate(self._codes), []
        if (composed := compose_accents(self.values)) is self.values:
            return Coded(self.values, codes)
        merged = encode([composed])
        return Coded(merged.values, merged.codes[codes])


@dataclass(frozen=True)
class Bulk:
    source: Source
    coded: list[Coded]
    numbers: list[np.ndarray]
    lines: list[Sequence[int]]

    def line(self, row: int) -> int:
        for lines in self.lines:
            if row < len(lines):
                break
            row -= len(lines)
        return int(lines[row])

    def error(self, problem: str, row: int) -> FileError:
        return self.source.error(problem, self.line(row))

    def check_names(self, coded: Coded, exempt: np.ndarray | None = None) -> None:
        """Refuses cells that show a row to be misread."""
        problems = {"\n": "runs over several lines. Close its quote"}
        if self.source.unit != "line":
            return
        if self.source.options.comment is None:
            problems[r"^(?:#|%|//)|\s#\s"] = (
                "could be a name or hold a comment. Pass --comment with the mark, or "
                "--comment '' if there are no comments"
            )
        for pattern, problem in problems.items():
            found = pc.match_substring_regex(coded.values, pattern)
            hits = found.to_numpy(zero_copy_only=False)
            if (hits := hits if exempt is None else hits & ~exempt).any():
                name = coded.values[hits.argmax()].as_py()[:40]
                raise self.error(
                    f"{name!r} {problem}.", coded.first_rows[hits.argmax()]
                )

    def check_ids(self, coded: Coded, role: str) -> None:
        if (empty := pc.index(coded.values, "").as_py()) >= 0:
            raise self.error(
                f"the {role} is missing. Fill it in or drop the row.",
                coded.first_rows[empty],
            )
        self.check_names(coded)


def read_bulk(
    sheet: Sheet,
    texts: Sequence[Column],
    numeric: Sequence[Column] = (),
    convert: Callable[[Chunk], np.ndarray] | None = None,
    *,
    keep_empty: bool = False,
) -> Bulk:
    """``convert`` turns the ``numeric`` columns of each chunk into numbers."""
    source, coders = sheet.source, [_Coder() for _ in texts]
    numbers, lines, waiting = [], [], 0
    with (
        ThreadPoolExecutor(pa.cpu_count()) as pool,
        byte_bar(source.name, source.size, show=not source.options.quiet) as advance,
    ):
        for chunk in sheet.read([*texts, *numeric], keep_empty):
            lines.append(chunk.lines)
            for coder, column in zip(coders, chunk.columns, strict=False):
                coder.waiting.append(as_text(column).cast(pa.string()))
            if numeric and convert:
                numbers.append(convert(Chunk(chunk.lines, chunk.columns[len(texts) :])))
            waiting += len(chunk.lines)
            if waiting > max([_LEAST_BATCH, *(3 * len(c.values) for c in coders)]):
                list(pool.map(_Coder.flush, coders))
                waiting = 0
            advance(source.file.tell())
        list(pool.map(_Coder.flush, coders))
    if not lines:
        raise source.error("has no rows in the chosen columns. Choose others.")
    coded = [coder.finish() for coder in coders]
    pa.default_memory_pool().release_unused()
    return Bulk(source, coded, numbers, lines)
