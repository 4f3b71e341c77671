"""The result of a comparison on one data set."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.analyses import breakdown, kept, significance
from pyg_relprop.evaluation.analyses.predictions import prediction_frame
from pyg_relprop.evaluation.analyses.recording import Packed
from pyg_relprop.evaluation.reports import cells, charts, formats
from pyg_relprop.evaluation.reports.cells import Markup, Style
from pyg_relprop.evaluation.reports.leaderboard import submission
from pyg_relprop.evaluation.reports.report import Report
from pyg_relprop.evaluation.row import Row
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.selection.scoring import MetricLike
from pyg_relprop.utils import plotting
from pyg_relprop.utils.checks import check_choice

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pyg_relprop.evaluation.overview import Overview

IN_DISTRIBUTION = " in distribution"  # After a metric's name.


@dataclass(repr=False)
class Comparison(Report):
    """The table that :func:`compare` returns. Text formats show percentages.

    Attributes:
        rows: One for each method, with its ``method``, ``mean`` and ``std``, and for
            each run its ``scores``, ``val_scores``, ``seconds`` and ``params``.
            For ``AutoPropagate``, ``settings`` has all that each run chose.
            ``other_scores`` has those of further metrics by name, and ``traceback``
            that of a failure. ``also_given`` says whether the method got the graph's
            types and edge features. ``num_parameters`` counts the numbers that it
            fitted, and ``hardware`` says where it ran.
        level: Its point on a curve, or its group in a breakdown.
        complete: Whether every method was tried.
        note: Why the data set could not be loaded.
        fingerprint: Stands for the data and all settings, so that only the same run
            is resumed.

    Example:
        >>> from pyg_relprop import compare
        >>> table = compare("cyclic", ["cosine"], runs=1, progress=False)
        >>> table.rows[0].mean > 0.9, "toprule" in table.to_latex()
        (True, True)
    """

    dataset: str
    metric: str
    splits: str
    seeds: list[int]
    versions: dict[str, str]
    rows: list[Row] = field(default_factory=list)
    complete: bool = False
    protocol: str = "default"
    note: str = ""
    fingerprint: str = field(default="", compare=False)
    other_metrics: list[str] = field(default_factory=list)
    level: str = ""
    lower_is_better: list[str] | None = (
        None  # The metrics. Older files go by their names.
    )
    scored_nodes: list[Packed] = field(default_factory=list)  # For each split.

    def __post_init__(self) -> None:
        self._own_metric: Metric | None = None
        self._suffix = ""  # Of the metric's title.

    def __getstate__(self) -> dict[str, object]:
        """A user's function might not survive pickling."""
        return vars(self) | {"_own_metric": None}

    def predictions(
        self, *, rows: str | Sequence[str] | None = None
    ) -> "pandas.DataFrame":
        """A line for each row, run and validation or test node, or only for some ``rows``.

        The columns are ``row``, ``run``, ``node``, ``part``, ``label``, ``prediction`` and
        ``confidence``. With several tasks or values, each has a line, and ``column`` says which.
        """
        return prediction_frame(self, rows)

    def significance(
        self, against: str, *, metric: MetricLike | None = None
    ) -> "pandas.DataFrame":
        """For each other row, its ``difference`` from the row ``against``, as a fraction.

        ``low`` and ``high`` bound it with 95% confidence. The ``p_value`` is two-sided,
        and has Holm's correction for the number of rows.
        """
        return significance.significance(self, against, metric)

    def by(self, trait: str, *, metric: MetricLike | None = None) -> "Overview":
        """The scores by the test nodes' ``"degree"``, ``"homophily"``, ``"distance"`` to a
        training node or ``"class"``, with a column for each group. Its ``plot`` is a chart."""
        from pyg_relprop.evaluation.overview import Overview

        trait = check_choice("trait", trait, breakdown.AXES)
        columns = breakdown.break_down(self, trait, metric)
        return Overview(columns, self.complete, breakdown.AXES[trait])

    def to_ogb(self, row: str | None = None) -> str:
        """What the form of OGB's leaderboard asks for, for one ``row`` or for each."""
        rows = kept.scored_rows(self) if row is None else [kept.row_named(self, row)]
        return "\n".join(submission(self, own) for own in rows)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        if "columns" in fields:
            raise TypeError("it holds several data sets, which Overview.load opens")
        return cls(**fields | {"rows": [Row(**row) for row in fields["rows"]]})

    @property
    def _caption(self) -> str:
        caption = f"{self.dataset}: {self.splits}, {self.protocol} protocol"
        return caption + ("" if self.complete else " (incomplete)")

    @property
    def _by_metric(self) -> list["Comparison"]:
        """A table for each metric."""
        views = [replace(self, other_metrics=[])]
        for name in self.other_metrics:
            rows = [
                replace(row, scores=row.other_scores.get(name, []), val_scores=[])
                for row in self.rows
            ]
            views.append(replace(views[0], metric=name, rows=rows))
        if self.metric + IN_DISTRIBUTION in self.other_metrics:
            for view in views:
                is_in = view.metric.endswith(IN_DISTRIBUTION)
                view._suffix = IN_DISTRIBUTION if is_in else " out of distribution"
        return views

    @property
    def _summary(self) -> str:
        """The caption, with the metrics and the runs."""
        first, *others = (view._style().title for view in self._by_metric)
        metrics = (
            f"{first}, which chose the settings, and {', '.join(others)}"
            if others
            else first
        )
        runs = "1 run" if len(self.seeds) == 1 else f"{len(self.seeds)} runs"
        return f"{self._caption}; {metrics}; {runs}"

    @property
    def _input_notes(self) -> list[str]:
        """Which rows got more than the links and the nodes' features."""
        takers: dict[str, list[str]] = {}
        for row in self.rows:
            for what in row.also_given:
                takers.setdefault(what, []).append(row.method)
        return [
            formats.one_line(
                f"The {what} of {self.dataset} went to {', '.join(names)}."
            )
            for what, names in takers.items()
        ]

    def _style(self, digits: int | None = None) -> Style:
        name, lower = self.metric.removesuffix(IN_DISTRIBUTION), self.lower_is_better
        if lower is None:
            lower = [own.name for own in METRICS.values() if own.lower_is_better]
        style = Style.of(name, name in lower, (row.mean for row in self.rows))
        digits = style.digits if digits is None else digits
        return replace(style, title=style.title + self._suffix, digits=digits)

    def _scores(self, markup: Markup) -> list[str]:
        style = self._style(markup.digits)
        fair = [None if row.is_oracle else style.merit(row.mean) for row in self.rows]
        best = max((merit for merit in fair if merit is not None), default=0)
        texts = (markup.escape(style.printed(row.mean, row.std)) for row in self.rows)
        return [
            markup.bold.format(text) if merit == best else text
            for merit, text in zip(fair, texts, strict=True)
        ]

    def _columns(self, markup: Markup, wanted: object = None) -> dict[str, list[str]]:
        """By name, each with its title first."""
        style, escape = self._style(markup.digits), markup.escape
        texts: dict[str, Callable[[Row], str]] = {
            "method": lambda row: row.title,
            "features": lambda row: "yes" if row.uses_features else "no",
            "validation": lambda row: style.printed(row.val_mean, row.val_std),
            "seconds": lambda row: (
                f"{statistics.fmean(row.seconds):.2f}" if row.seconds else "-"
            ),
            "parameters": lambda row: row.note or row.usual_params,
            "num_parameters": lambda row: (
                "-" if row.num_parameters is None else f"{row.num_parameters:,}"
            ),
            "hardware": lambda row: row.hardware,
        }
        known = {
            k: [*map(escape, (k, *map(own, self.rows)))] for k, own in texts.items()
        }
        for view in self._by_metric:
            known[view.metric] = [escape(view._style().title), *view._scores(markup)]
        # Otherwise, programs may count on the columns of 0.1.0.
        validation = ["validation"] * (self.protocol != "default")
        scores = [self.metric, *validation, *self.other_metrics]
        usual = ["method", "features", *scores, "seconds", "parameters"]
        return {name: known[name] for name in cells.chosen(usual, known, wanted)}

    def to_text(self) -> str:
        """Aligned columns under a caption."""
        notes = "".join(f"{note}\n" for note in self._input_notes)
        return f"{self._caption}\n{formats.aligned(cells.lines(self._columns(Markup())))}{notes}"

    def to_markdown(self) -> str:
        """With the best result in bold."""
        table = formats.markdown(cells.lines(self._columns(cells.MARKDOWN)))
        notes = map(formats.escape_markdown, [self._caption, *self._input_notes])
        return table + "".join(f"\n{note}\n" for note in notes)

    def to_latex(
        self,
        *,
        digits: int | None = None,
        columns: Sequence[str] | None = None,
        against: str | None = None,
    ) -> str:
        """A ``tabular`` for the booktabs package, with a caption in its last lines.

        Args:
            digits: After the decimal point.
            columns: Any of the metrics' names, ``"features"``, ``"validation"``,
                ``"seconds"``, ``"parameters"``, ``"num_parameters"`` and ``"hardware"``.
            against: Arrows mark the rows that differ significantly from this one.
        """
        shown = self._columns(cells.latex(digits), columns)
        caption = [f"{self._summary}.", cells.SPREAD, *self._input_notes]
        if against is not None and self.metric in shown:
            cells.add_arrows(shown[self.metric], significance.verdicts(self, against))
            caption.append(cells.arrows_note(against))
        wraps = any(len(text) > 40 for text in shown.get("parameters", ()))
        sides = {"method": "l", "seconds": "r", "num_parameters": "r", "hardware": "l"}
        sides["parameters"] = r"p{0.3\linewidth}" if wraps else "l"
        layout = "".join(sides.get(name, "c") for name in shown)
        table = formats.booktabs(cells.lines(shown), layout, caption)
        return f"% {formats.one_line(self._caption)}\n{table}"

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row for each metric and method, with scores as fractions."""
        import pandas

        pairs = [(view.metric, row) for view in self._by_metric for row in view.rows]
        rows = [row for _, row in pairs]

        def of_rows(name: str, dtype: object = None) -> "pandas.Series":
            return pandas.Series([getattr(row, name) for row in rows], dtype=dtype)

        seconds = [
            statistics.fmean(row.seconds) if row.seconds else None for row in rows
        ]
        return pandas.DataFrame(
            {
                "dataset": self.dataset,
                "method": of_rows("title"),
                "uses_features": of_rows("uses_features"),
                "metric": [metric for metric, _ in pairs],
                "mean": of_rows("mean", float),
                "std": of_rows("std", float),
                "runs": [len(row.scores) for row in rows],
                "seconds": pandas.Series(seconds, dtype=float),
                "parameters": of_rows("usual_params"),
                "note": of_rows("note"),
                "val_mean": of_rows("val_mean", float),
                "val_std": of_rows("val_std", float),
                "protocol": self.protocol,
                "also_given": [", ".join(row.also_given) for row in rows],
                "num_parameters": of_rows("num_parameters", "Int64"),
                "hardware": of_rows("hardware"),
            }
        )

    def plot(self) -> "Figure":
        """A bar chart for each metric. It needs matplotlib."""
        count, views = sum(bool(row.scores) for row in self.rows), self._by_metric
        figure, panels = plotting.panels(
            len(views), min(len(views), 2), 6.5, 1.5 + 0.3 * count
        )
        for view, axes in zip(views, panels, strict=True):
            view._draw(axes)
        plotting.shared_legend(figure)
        return figure

    def _draw(self, axes: "Axes") -> None:
        charts.draw_scores(axes, self.rows, self._caption, self._style())
