"""Writes the settings of the base learners into the tables of explanation/auto.md."""

import re
from dataclasses import fields
from pathlib import Path

from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.learners.table import LEARNERS

PAGE = Path(__file__).parent / "explanation/auto.md"
# These have a column of their own, or hold what a fit has learned.
_NO_SETTINGS = {"name", "prior", "count", "word_sides", "counts_triangles", "operator"}


def _text(value: object) -> str:
    if isinstance(value, dict):
        return "+".join(f"{k}×{v:g}" if v != 1 else k for k, v in value.items())
    if isinstance(value, tuple):
        return "/".join(map(_text, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _settings(learner: Learner, usual: Learner | None) -> str:
    """Those that differ from the ``usual`` ones, or else all that are set."""
    values = {field.name: getattr(learner, field.name) for field in fields(learner)}
    values |= values.pop("constants", {})
    return ", ".join(
        name if value is True else f"{name}={_text(value)}"
        for name, value in values.items()
        if name not in _NO_SETTINGS
        and (value if usual is None else value != getattr(usual, name, None))
    )


def filled(page: str) -> str:
    """Each learner and each of their classes has one row, whose last cell is replaced."""
    cells = {}
    for learner in LEARNERS:
        kind, usual = type(learner).__name__, type(learner)("")
        cells[learner.name] = f"{learner.prior:g} | {_settings(learner, usual)}"
        if defaults := _settings(usual, None):
            cells[f"`{kind}`"] = defaults
    for name, cell in cells.items():
        row = rf"(?m)^(\| {name} \|[^|]*\|).*$"
        page, count = re.subn(row, rf"\g<1> {cell} |".replace("  |", " |"), page)
        if count != 1:
            raise ValueError(f"{PAGE.name} needs one row for {name}.")
    return page


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
