"""What the readers of columns take and give."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from pyg_relprop.tables.columns.missing import MISSING, MISSING_WORDS
from pyg_relprop.tables.columns.text import Coded, encode_column, matches

_PROBED = 200


@dataclass(frozen=True)
class Spelling:
    """What the user has said, or ``None``, and two hints at the decimal mark.

    ``shown_decimal`` is that of other columns. ``has_semicolons`` is said of the file.
    """

    decimal: str | None = None
    day_first: bool | None = None
    unknown: Sequence[str] | None = None
    has_semicolons: bool = False
    shown_decimal: str | None = None


@dataclass(frozen=True)
class Reading:
    """``values`` has a row for each cell, with NaN for a gap. It is sparse for flags.

    ``parts`` names its columns, and ``codes`` numbers the levels of a category.
    """

    how: str
    values: np.ndarray | csr_array
    parts: Sequence[str] = ()
    codes: np.ndarray | None = None
    remark: str = ""
    day_first: bool | None = None


class ColumnError(ValueError):
    """The message gives the fix in Python. The command has its own, ``with_flags``."""

    def __init__(self, problem: str, row: int, in_python: str, flags: str) -> None:
        super().__init__(f"{problem} (row {row}). {in_python}")
        self.row, self.with_flags = row, f"{problem}. {flags}"


@dataclass(frozen=True, eq=False)
class Cells:
    """A column. ``title`` names it in messages."""

    title: str
    array: pa.Array | pa.ChunkedArray
    spelling: Spelling = Spelling()

    @cached_property
    def text(self) -> Coded:
        return encode_column(self.array)

    @cached_property
    def is_marked(self) -> np.ndarray:
        """Which distinct texts are marks for a gap. -1 is a number like any other here."""
        marks = self.spelling.unknown or ()
        stated = (mark for mark in marks if not re.match(r"-?[\d.]+$", mark))
        return matches(self.text.values, "|".join([MISSING, *map(re.escape, stated)]))

    @cached_property
    def is_known(self) -> np.ndarray:
        """Among numbers and dates, a word such as "unknown" is a gap too."""
        return ~self.is_marked & ~matches(self.text.values, MISSING_WORDS)

    @cached_property
    def probe(self) -> pa.Array:
        """A few known texts, by which a reader can decline quickly."""
        known = np.flatnonzero(self.is_known)
        return self.text.values.take(known[:: len(known) // _PROBED + 1])

    def mostly(self, pattern: str) -> bool:
        return 2 * matches(self.probe, pattern).sum() > len(self.probe)

    def error(
        self, where: np.ndarray, problem: str, in_python: str, flags: str = ""
    ) -> ColumnError:
        """Of the first distinct text that ``where`` marks. The command may need its own fix."""
        cell = self.text.values[where.argmax()].as_py()[:40]
        row = int(self.text.first_rows[where.argmax()])
        problem = f"{cell!r} in {self.title} {problem}"
        return ColumnError(problem, row, in_python, flags or in_python)

    def with_gaps(self, what: str, values: np.ndarray) -> Reading | None:
        """``values`` has a number or NaN for each distinct text.

        A few words among many values are gaps. Any other rare text is a mistake.
        """
        stray, text = self.is_known & ~np.isfinite(values), self.text
        is_word = matches(text.values, r"\PN*") & ~matches(text.values, r"(?i).?inf\w*")
        if 5 * stray.sum() > self.is_known.sum():
            return None
        if stray.sum() > 3 or (stray & ~is_word).any():
            if 10 * text.counts[stray].sum() > len(text.codes):
                return None
            raise self.error(
                stray & ~is_word if (stray & ~is_word).any() else stray,
                f"is not among {what} that can be read",
                "Mend it, set it to None, or give the column the type category.",
                "Mend it, or name it in --unknown, or the column in --categorical.",
            )
        words = text.values.filter(~self.is_marked & ~np.isfinite(values)).to_pylist()
        remark = f"with {', '.join(map(repr, words))} as a gap" if words else ""
        values = np.where(self.is_known, values, np.nan)
        return Reading(what, values[text.codes, None], remark=remark)
