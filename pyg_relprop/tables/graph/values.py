"""Labels that are numbers."""

import re

import numpy as np

from pyg_relprop.tables.columns.missing import is_mark
from pyg_relprop.tables.columns.numbers import exact_numbers
from pyg_relprop.tables.columns.text import Coded, matches
from pyg_relprop.tables.roles.bulk import Bulk
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.source import Source

_FEW_CLASSES = 20


def read_values(bulk: Bulk, column: Column) -> np.ndarray:
    cells, stated = bulk.cells(column), bulk.source.options.unknown
    with bulk.reading_cells():
        values = exact_numbers(cells)[cells.text.first_rows]
    marks = "|".join(re.escape(mark) + r"(\.0*)?" for mark in stated or ())
    is_gap = ~cells.is_known | matches(cells.text.values, marks)
    problem = "{} is no number. Mend it, or name it in --unknown."
    bulk.refuse(cells.text, ~is_gap & np.isnan(values), problem)
    values[is_gap] = np.nan
    negative = np.unique(values[values < 0])
    mark = f"{negative[0]:g}" if len(negative) == 1 else None
    if stated is None and mark and is_mark(mark, None):
        fix = f"If it means unknown, pass --unknown={mark}."
        bulk.source.note(f"read {mark} as a value. {fix}")
    return values[cells.text.codes]


def check_classes(source: Source, column: Column, labels: Coded) -> None:
    """Numbers that hardly repeat are no classes. A few ratings or codes may be."""
    if len(labels.values) < 5 or source.options.multilabel or not column.is_numeric:
        return
    counts = labels.counts[matches(labels.values, r".*\d.*")]
    is_amount = not matches(labels.values, r"\D*|[-+]?\d+(\.0*)?").all()
    # Whole numbers may count classes with one label each, but those have few digits.
    is_amount |= len(counts) > _FEW_CLASSES and column.is_mostly(r"[-+]?[1-9]\d{3,}")
    if is_amount and 2 * len(counts) > counts.sum():
        raise source.error(
            f"has {len(counts):,} different numbers in {column}. Pass --regression to "
            "predict such values, or --no-regression if they are classes."
        )
    if len(counts) > _FEW_CLASSES:
        source.note(
            f"read {len(counts):,} numbers as classes. For values, pass --regression."
        )
