"""All the cells of some columns, as ids, as numbers or as features."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.core.features import Layout
from pyg_relprop.tables.columns.base import Cells, ColumnError, Spelling
from pyg_relprop.tables.columns.booleans import FALSE, TRUE
from pyg_relprop.tables.columns.matching import match_table
from pyg_relprop.tables.columns.missing import is_mark
from pyg_relprop.tables.columns.table import TypedTable, read_table
from pyg_relprop.tables.columns.text import Coded, encode_column, matches
from pyg_relprop.tables.columns.times import cohort_numbers
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.source import FileError
from pyg_relprop.tables.table import Table


class Bulk:
    def __init__(self, table: Table, arrays: dict, lines: np.ndarray) -> None:
        self.source, self.arrays, self.lines = table.source, arrays, lines
        told, is_local = table.source.options, table.delimiter == ";"
        self._spelling = Spelling(told.decimal, told.day_first, told.unknown, is_local)

    def cells(self, column: Column) -> Cells:
        return Cells(str(column), self.arrays[column], self._spelling)

    def coded(self, columns: Iterable[Column]) -> list[Coded]:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            return list(pool.map(encode_column, map(self.arrays.get, columns)))

    def error(self, problem: str, row: int) -> FileError:
        return self.source.error(problem, self.lines[row])

    @contextmanager
    def reading_cells(self) -> Iterator[None]:
        try:
            yield
        except ColumnError as error:
            raise self.error(error.with_flags, error.row) from None

    def typed(self, columns: Iterable[Column], codes: Iterable[Column]) -> TypedTable:
        """The note tells how each column was read."""
        pairs = [(column.title, self.cells(column)) for column in columns]
        like, is_edges = self.source.options.like, self.source.role == "edges"
        layout = like and (like.edge_layouts if is_edges else like.node_layouts).get("")
        with self.reading_cells():
            if isinstance(layout, Layout) and layout.columns:
                table = match_table(pairs, layout.columns, self.source.name)
            else:
                table = read_table(pairs, {column.title for column in codes})
        for note in table.notes:
            self.source.note(note)
        return table

    def cohorts(self, columns: dict[str, Column]) -> dict[str, np.ndarray]:
        with self.reading_cells():
            return {
                name: cohort_numbers(self.cells(column), name)
                for name, column in columns.items()
            }

    def refuse(self, coded: Coded, where: np.ndarray, problem: str) -> None:
        """Of the first distinct text that ``where`` marks, which ``{}`` stands for."""
        if where.any():
            cell = repr(coded.values[where.argmax()].as_py()[:40])
            raise self.error(problem.format(cell), coded.first_rows[where.argmax()])

    def flags(self, coded: Coded, unknown: Sequence[str] | None) -> np.ndarray:
        """For each row 1 for yes, 0 for no, and NaN for a mark of the ``unknown``."""
        answers = [matches(coded.values, FALSE), matches(coded.values, TRUE)]
        marks = [is_mark(cell, unknown) for cell in coded.values.to_pylist()]
        is_wrong = ~(answers[0] | answers[1] | marks)
        self.refuse(coded, is_wrong, "{} is neither yes nor no. Write 0 or 1.")
        return np.select(answers, [0, 1], np.nan)[coded.codes]

    def check_names(self, coded: Coded, exempt: np.ndarray | bool = False) -> None:
        """Refuses cells that show a row to be misread."""
        problems = {"\n": "{} runs over several lines. Close its quote."}
        if self.source.options.comment is None:
            problems[r"^(?:#|%|//)|\s#\s"] = (
                "{} could be a name or hold a comment. Pass --comment with the mark, or "
                "--comment '' if there are no comments."
            )
        for pattern, problem in problems.items() if self.source.unit == "line" else ():
            found = np.asarray(pc.match_substring_regex(coded.values, pattern))
            self.refuse(coded, found & np.logical_not(exempt), problem)

    def check_ids(self, coded: Coded, role: str) -> None:
        problem = f"the {role} is missing. Fill it in or drop the row."
        self.refuse(coded, np.asarray(pc.equal(coded.values, "")), problem)
        self.check_names(coded)
