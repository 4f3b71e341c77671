"""How scores are printed, and which columns a table shows."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyg_relprop.evaluation.reports import formats
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.utils.checks import check_choice, check_count, check_several

SPREAD = "Test scores, as mean ± standard deviation. A score without ± is one run."


class Markup(NamedTuple):
    """``bold`` is a format for the best score. ``digits`` overrule each metric's own."""

    escape: Callable[[str], str] = str
    bold: str = "{}"
    digits: int | None = None


MARKDOWN = Markup(formats.escape_markdown, "**{}**")
_ARROWS = {1: r"$^\uparrow$", -1: r"$^\downarrow$", 0: ""}


def latex(digits: int | None) -> Markup:
    digits = None if digits is None else check_count("digits", digits, minimum=0)
    return Markup(formats.escape_latex, r"\textbf{{{}}}", digits)


def add_arrows(column: list[str], verdicts: Sequence[int]) -> None:
    for place, verdict in enumerate(verdicts, start=1):
        column[place] += _ARROWS[verdict]


def arrows_note(against: object) -> str:
    return (
        f"An arrow marks a row that is significantly better (up) or worse (down) than {against}: "
        "p < 0.05, paired over test nodes and runs, with Holm's correction."
    )


@dataclass(frozen=True)
class Style:
    """Scores are printed times the ``scale``. Times the ``sign``, higher is better."""

    title: str
    scale: int
    digits: int
    sign: int

    @classmethod
    def of(cls, metric: str, is_lower: bool, means: Iterable[float | None]) -> "Style":
        title = METRICS[metric].title if metric in METRICS else metric
        if not is_lower:
            return cls(title, *((100, 1) if title.endswith("(%)") else (1, 3)), 1)
        # An error may have any unit. The lowest gets three digits or more.
        sizes = [abs(mean) for mean in means if mean and math.isfinite(mean)]
        digits = max(2 - math.floor(math.log10(min(sizes, default=1))), 0)
        return cls(f"{title.removesuffix(' (%)')} (lower is better)", 1, digits, -1)

    def merit(self, mean: float | None) -> float | None:
        """The mean as it is printed, with the sign by which higher is better."""
        return (
            None if mean is None else round(self.sign * self.scale * mean, self.digits)
        )

    def printed(self, mean: float | None, std: float | None = None) -> str:
        spread = "" if std is None else f" ± {self.scale * std:.{self.digits}f}"
        return "-" if mean is None else f"{self.scale * mean:.{self.digits}f}{spread}"


def chosen(
    usual: Sequence[str], known: Mapping[str, object], wanted: object
) -> list[str]:
    """The names of the columns to show. The methods always come first."""
    if wanted is None:
        return list(usual)
    names = (
        check_choice("column", name, known) for name in check_several("columns", wanted)
    )
    return list(dict.fromkeys(["method", *names]))


def lines(columns: Mapping[str, list[str]]) -> list[list[str]]:
    return [list(line) for line in zip(*columns.values(), strict=True)]
