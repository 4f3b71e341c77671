"""Checks of scalar options, shared by layers, transforms and data sets."""

import difflib
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from pyg_relprop.utils.errors import name_option


def check_fraction(name: str, value: object, *, allow_zero: bool = True) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    number = float(value) if is_number else -1.0  # type: ignore[arg-type]
    if not (0 <= number < 1 and (allow_zero or number > 0)):
        interval = "[0, 1)" if allow_zero else "(0, 1)"
        raise ValueError(
            f"'{name_option(name)}' must be a number in {interval}, got {value!r}."
        )
    return number


def check_count(name: str, value: object, *, minimum: int = 1) -> int:
    if (
        not isinstance(value, Integral)
        or isinstance(value, bool)
        or int(value) < minimum
    ):
        raise ValueError(
            f"'{name_option(name)}' must be a whole number of at least {minimum}, "
            f"got {value!r}."
        )
    return int(value)


def is_several(value: object) -> bool:
    """A list, a range or an array."""
    is_listed = isinstance(value, Iterable) and not isinstance(value, str)
    return is_listed and getattr(value, "ndim", 1) > 0


def check_several(name: str, value: Any) -> list[object]:
    """One value or several, as a list of plain ones."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not (values := list(value) if is_several(value) else [value]):
        raise ValueError(f"'{name_option(name)}' is empty. Give it a value.")
    return values


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Returns the choice that equals ``value`` in any case, or names the nearest."""
    spellings = {choice.lower(): choice for choice in choices}
    typed = str(value).lower()
    if typed in spellings:
        return spellings[typed]
    nearest = [spellings[c] for c in difflib.get_close_matches(typed, spellings)]
    if nearest:
        raise ValueError(f"Unknown {name} {value!r}. Nearest: {', '.join(nearest)}.")
    raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
