"""Numbers, also with a percent sign, a currency, thousands or accountants' brackets."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.tables.columns.base import Cells, Reading
from pyg_relprop.tables.columns.text import is_number, matches

NUMBER = r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?"
LOCAL_NUMBER = r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?"
CODE = r"0\d+|(\d+\.){3}\d{1,2}"  # Postcodes and addresses only look like numbers.
LARGEST = 1e38
_MONEY = (
    r"[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|[SND][EOK]K|kr\.?|zł|Fr\."
)
_PLAINER = (
    (r"\p{Zs}+", " "),
    ("’", "'"),
    ("[−–]", "-"),
    (f"{_MONEY}|%", ""),
    (r"^ *\( *([^-+].*?) *\) *$|^ *([^-+].*?) *- *$", r"-\1\2"),
    (r"^ *([-+]?) *| +$", r"\1"),
)
_STRINGS = pa.string(), pa.large_string()
_GAPS = "", "NA", "NULL", "null", "None", "?", "N/A"
_HEAD = 1000
_MANY = 30  # So many fractions would hardly all have three digits.


def _grammar(thousands: str, decimal: str) -> str:
    groups = rf"[1-9]\d{{0,2}}([{thousands}' ]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}"
    return rf"[-+]?(({groups}|\d+)(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?"


@dataclass(frozen=True)
class _Digits:
    """Texts without their units, and which can be read with each decimal mark."""

    bare: pa.Array
    with_point: np.ndarray
    with_comma: np.ndarray

    @classmethod
    def of(cls, values: pa.Array) -> "_Digits":
        values = pc.utf8_normalize(values, "NFKC")  # For full-width digits.
        for pattern, replacement in _PLAINER:
            values = pc.replace_substring_regex(values, pattern, replacement)
        is_indian = matches(values, r".*,.*,.*")
        with_comma = matches(values, _grammar(".", ",")) & ~is_indian
        return cls(values, matches(values, _grammar(",", ".")), with_comma)

    @property
    def decimal(self) -> str | None:
        lead = int(self.with_comma.sum()) - int(self.with_point.sum())
        return None if lead == 0 else "," if lead > 0 else "."


def decimal_of(cells: Cells) -> str | None:
    """The mark that a column of numbers with commas shows."""
    head = cells.array[:_HEAD]
    if head.type not in _STRINGS or not pc.any(pc.match_substring(head, ",")).as_py():
        return None
    digits = _Digits.of(cells.probe)
    return digits.decimal if (digits.with_point | digits.with_comma).all() else None


def read_numbers(cells: Cells) -> Reading | None:
    head = cells.array[:_HEAD]
    if head.type in _STRINGS and matches(head.fill_null(""), CODE).any():
        return None
    return as_numbers(cells)


def as_numbers(cells: Cells) -> Reading | None:
    """Also where they look like codes."""
    if (values := _plain(cells)) is not None:
        return Reading("numbers", values[:, None])
    if len(cells.probe) and not is_mostly_numbers(cells):
        return None
    return cells.with_gaps("numbers", _parse(cells, any_unit=True))


def is_mostly_numbers(cells: Cells) -> bool:
    probed = _Digits.of(cells.probe)
    return 2 * (probed.with_point | probed.with_comma).sum() >= len(cells.probe) > 0


def exact_numbers(cells: Cells) -> np.ndarray:
    """For each row its value or NaN, where the unit matters, as for weights."""
    values = _plain(cells)
    if values is None:
        return _parse(cells, any_unit=False)[cells.text.codes]
    return values.astype(float)


def _plain(cells: Cells) -> np.ndarray | None:
    """The quick way, for numbers as programs write them."""
    array, spelling = cells.array, cells.spelling
    if array.type in _STRINGS and "," not in (spelling.decimal, spelling.shown_decimal):
        array = pc.if_else(pc.is_in(array, pa.array(_GAPS, array.type)), None, array)
    elif not is_number(array.type):
        return None
    kind = pa.float32() if array.type == pa.float32() else pa.float64()
    with suppress(pa.ArrowInvalid):
        values = array.cast(kind, safe=False).to_numpy(zero_copy_only=False)
        return None if (abs(values) > LARGEST).any() else values
    return None


def _parse(cells: Cells, *, any_unit: bool) -> np.ndarray:
    """For each distinct text its value, or NaN. With ``any_unit`` a common factor is no matter."""
    texts, spelling = cells.text.values, cells.spelling
    _check_currency(cells)
    digits = _Digits.of(texts)
    is_open = digits.with_point & digits.with_comma & matches(digits.bare, ".*[.,].*")
    decimal = spelling.decimal or digits.decimal
    if decimal is None and is_open.any():
        decimal = _settle_decimal(cells, digits, is_open, any_unit)
    has_comma = digits.with_comma & (~digits.with_point | (decimal == ","))
    has_comma &= spelling.decimal != "."
    swapped = pc.replace_substring(pc.replace_substring(digits.bare, ".", ""), ",", ".")
    plain = pc.if_else(has_comma, swapped, digits.bare)
    plain = pc.replace_substring_regex(plain, "[,' ]", "")
    plain = pc.if_else(has_comma | digits.with_point, plain, None).cast(pa.float64())
    values = plain.to_numpy(zero_copy_only=False)
    values = np.where(abs(values) <= LARGEST, values, np.nan)
    return np.where(matches(texts, ".*%.*"), values / 100, values)


def _settle_decimal(
    cells: Cells, digits: _Digits, is_open: np.ndarray, any_unit: bool
) -> str:
    """For a column whose only marks stand as in 1,234 or 1.234."""
    has_comma = is_open & matches(digits.bare, ".*,.*")
    if cells.mostly(f".*({_MONEY}).*"):  # Money has no three decimals.
        return "." if has_comma.any() else ","
    if cells.spelling.shown_decimal or not has_comma.any():
        return cells.spelling.shown_decimal or "."
    if cells.spelling.has_semicolons:  # As in the countries with a decimal comma.
        return ","
    is_alike = is_open.sum() == digits.with_point.sum()
    if any_unit and (is_alike or is_open.sum() >= _MANY):
        return "."
    raise cells.error(
        has_comma,
        "has a comma that could mark decimals or thousands",
        "Convert the column to numbers.",
        "Pass --decimal , or --decimal .",
    )


def _check_currency(cells: Cells) -> None:
    found = pc.extract_regex(cells.text.values, rf"(?P<sign>{_MONEY})")
    signs = pc.struct_field(found, "sign")
    if len(used := signs.drop_null().unique()) > 1:
        raise cells.error(
            pc.equal(signs, used[1]).fill_null(False).to_numpy(zero_copy_only=False),
            f"is in another currency than the {used[0]} above",
            "Convert the column to one currency.",
            "Convert the column to one currency, or name it in --skip-features.",
        )
