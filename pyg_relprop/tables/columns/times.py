"""Dates and times, as seconds."""

from dataclasses import replace

import numpy as np
import pandas
import pyarrow as pa
from pandas.tseries.api import guess_datetime_format

from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.numbers import as_numbers
from pyg_relprop.tables.columns.text import matches

_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp]\.?[Mm]\.?)?"
_YEAR_LAST = r"\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[-/]\d\d?[-/]\d\d|\d\d\.\d\d\.\d\d"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|(19|20)\d\d-[01]\d|{_YEAR_LAST}|{_CLOCK}"
    rf"|(\w+,? )?(\d\d?[- ]{_MONTH}|{_MONTH}( +\d\d?\w{{0,2}})?),?[- ]\d{{2,4}})(,?[ T:].*)?"
)
_EPOCH = pandas.Timestamp(0, tz="UTC")
_TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # In a second.


def read_times(cells: Cells) -> Reading | None:
    array = cells.array
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(array.type) or pa.types.is_duration(array.type):
        ticks = array.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return Reading("times", ticks[:, None] / _TICKS[array.type.unit])
    if not cells.mostly(DATE):
        return None
    texts = cells.text.values.to_pandas().where(matches(cells.text.values, DATE))
    texts = texts.mask(matches(cells.text.values, _CLOCK), "1970-01-01 " + texts)
    is_open = matches(cells.text.values, f"({_YEAR_LAST})(\\D.*)?")
    seconds = np.full(len(texts), np.nan)
    seconds[~is_open] = _parse(texts[~is_open], day_first=False)
    day_first = _is_day_first(cells, texts, is_open) if is_open.any() else None
    if day_first is not None:
        seconds[is_open] = _parse(texts[is_open], day_first)
    found = cells.with_gaps("times", seconds)
    return found and replace(found, day_first=day_first)


def _is_day_first(cells: Cells, texts: pandas.Series, is_open: np.ndarray) -> bool:
    first, second = texts.str.extract(r"(\d+)\D(\d+)").astype(float).to_numpy().T
    days_first, days_second = (is_open & (part > 12) for part in (first, second))
    if days_first.any() and days_second.any():
        problem = "has its month first, and other cells their day"
        raise cells.error(days_second, problem, "Write all dates in one way.")
    if days_first.any() or days_second.any():
        return bool(days_first.any())
    if cells.spelling.day_first is not None:
        return cells.spelling.day_first
    # Nobody writes the month first with dots.
    is_doubtful = is_open & (first != second) & ~matches(cells.text.values, r"\d+\..*")
    if is_doubtful.any():
        raise cells.error(
            is_doubtful,
            "could have its day or its month first",
            "Convert the column with pandas.to_datetime(column, dayfirst=...).",
            "Pass --day-first or --no-day-first.",
        )
    return True


def _parse(texts: pandas.Series, day_first: bool) -> np.ndarray:
    """The first cell's format is quick. Only the cells that differ are read one by one."""
    seconds = pandas.Series(np.nan, texts.index)
    usual = guess_datetime_format(next(iter(texts.dropna()), ""), day_first)
    for form in filter(None, (usual, "mixed")):
        rest = texts[seconds.isna()]
        times = pandas.to_datetime(rest, "coerce", day_first, utc=True, format=form)
        seconds[rest.index] = (times - _EPOCH.as_unit("s")).dt.total_seconds()
    return seconds.to_numpy()


def cohort_numbers(cells: Cells, name: str) -> np.ndarray:
    """Of the ``time`` or the ``groups``. NaN is unknown."""
    if name == "groups":
        return np.where(cells.is_marked[cells.text.codes], np.nan, cells.text.codes)
    if (found := read_times(cells) or as_numbers(cells)) is None:
        fix = "Give each node a number or a date, so that later ones can be told."
        raise cells.error(cells.is_known, "is no time", fix)
    return np.asarray(found.values)[:, 0]
