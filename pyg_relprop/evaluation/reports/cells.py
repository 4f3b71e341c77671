"""The scores of one metric on one data set, and how they are printed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from pyg_relprop.evaluation.frame import long_frame, summary
from pyg_relprop.evaluation.reports.formats import Markup
from pyg_relprop.evaluation.results import IN_DISTRIBUTION, Results
from pyg_relprop.metrics.named import METRICS

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Column:
    """``lines`` are those of the frame's summary, indexed by the rows' positions."""

    table: Results
    metric: str
    lines: "pandas.DataFrame"

    @property
    def is_first(self) -> bool:
        return self.metric == self.table.metric

    @property
    def sign(self) -> int:
        """Times this, higher is better."""
        lower = self.table.lower_is_better
        if lower is None:
            lower = [name for name in METRICS if METRICS[name].lower_is_better]
        return -1 if self.metric.removesuffix(IN_DISTRIBUTION) in lower else 1

    @cached_property
    def title(self) -> str:
        name = self.metric.removesuffix(IN_DISTRIBUTION)
        title = METRICS[name].title if name in METRICS else name
        if self.sign < 0:
            title = f"{title.removesuffix(' (%)')} (lower is better)"
        if name + IN_DISTRIBUTION not in self.table.other_metrics:
            return title
        return f"{title} {'out of' if name == self.metric else 'in'} distribution"

    @property
    def scale(self) -> int:
        return 100 if " (%)" in self.title else 1

    @cached_property
    def digits(self) -> int:
        if self.sign > 0:
            return 3 if self.scale == 1 else 1
        # An error may have any unit. The lowest gets three digits or more.
        sizes = [abs(m) for m in self.lines["mean"] if m and math.isfinite(m)]
        return max(2 - math.floor(math.log10(min(sizes, default=1))), 0)

    def merits(self, digits: int | None = None) -> "pandas.Series":
        """The means as they are printed, so that higher is better. An oracle has none."""
        digits = self.digits if digits is None else digits
        factor = self.sign * self.scale
        merits = self.lines["mean"].map(lambda mean: round(factor * mean, digits))
        return merits.mask(self.lines["is_oracle"].astype(bool))

    def printed(self, markup: Markup, part: str = "") -> list[str]:
        """Of the test nodes, with the best in bold, or of the ``part`` "val_"."""
        digits = self.digits if markup.digits is None else markup.digits
        pairs = self.scale * self.lines[[f"{part}mean", f"{part}std"]].to_numpy()
        known = ([x for x in pair if not math.isnan(x)] for pair in pairs)
        texts = [" ± ".join(f"{x:.{digits}f}" for x in pair) or "-" for pair in known]
        merits = self.merits(digits)
        return markup.cells(texts, (merits == merits.max()) & (not part))


def columns_of(tables: Sequence[Results]) -> list[Column]:
    lines = summary(long_frame(tables)).set_index("row")
    return [
        Column(table, name, lines[(lines["table"] == i) & (lines["metric"] == name)])
        for i, table in enumerate(tables)
        for name in table.metrics
    ]


def methods_of(columns: Sequence[Column]) -> "pandas.DataFrame":
    """Every column has the methods in one order, as far as it got."""
    empty = summary(long_frame([]))
    return max((column.lines for column in columns), key=len, default=empty)


def mean_ranks(columns: Sequence[Column]) -> "pandas.Series":
    """By the first metric, of the methods with a score wherever any method has one."""
    import pandas

    first = (column for column in columns if column.is_first)
    scored = [column.merits() for column in first if column.lines["runs"].any()]
    merits = pandas.DataFrame(scored, dtype=float).dropna(axis=1)
    ranks = merits.rank(axis=1, ascending=False).mean()
    return ranks.reindex(methods_of(columns).index)
