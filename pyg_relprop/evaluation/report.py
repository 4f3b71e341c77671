"""What ``compare`` returns, with its analyses and its files."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pyg_relprop.evaluation.analyses import breakdown, kept
from pyg_relprop.evaluation.analyses.predictions import prediction_frame
from pyg_relprop.evaluation.analyses.significance import significance
from pyg_relprop.evaluation.frame import long_frame, summary
from pyg_relprop.evaluation.reports import cells, charts, formats, layouts
from pyg_relprop.evaluation.reports.formats import Layout, Markup
from pyg_relprop.evaluation.reports.leaderboard import submission
from pyg_relprop.evaluation.results import Results, Row
from pyg_relprop.selection.scoring import MetricLike
from pyg_relprop.tables.output import delimited
from pyg_relprop.utils import plotting
from pyg_relprop.utils.atomic import check_writable, write_text
from pyg_relprop.utils.checks import check_choice, check_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# The earlier ones lack only fields that have defaults, and so open as they are.
FORMAT_VERSION = 5
_FORMATS = {".txt": "text", ".md": "markdown", ".tex": "latex"}
_FORMATS |= {".csv": "csv", ".json": "json"}
_SUMMARY = [
    *("dataset", "method", "uses_features", "metric", "mean", "std", "runs", "seconds"),
    *("parameters", "note", "val_mean", "val_std", "protocol", "also_given"),
    *("num_parameters", "hardware"),
]


class Report(ABC):
    """What a ``Comparison`` and an ``Overview`` share. Both are dataclasses."""

    @property
    @abstractmethod
    def _tables(self) -> Sequence["Comparison"]: ...

    @abstractmethod
    def _layout(
        self, markup: Markup, wanted: object = None, against: str | None = None
    ) -> Layout: ...

    @abstractmethod
    def to_dataframe(self) -> "DataFrame": ...

    @abstractmethod
    def plot(self) -> "Figure": ...

    def runs(self) -> "DataFrame":
        """A line for each data set, level, metric, method and run, with its ``score``,
        ``val_score``, ``seconds`` and ``parameters``."""
        frame = long_frame(self._tables).dropna(subset="run")
        return frame.drop(columns=["table", "row", "note"]).reset_index(drop=True)

    def by(self, trait: str, *, metric: MetricLike | None = None) -> "Overview":
        """The scores by the test nodes' ``"degree"``, ``"homophily"``, ``"distance"`` to a
        training node or ``"class"``, with a column for each group. Its ``plot`` is a chart."""
        trait = check_choice("trait", trait, breakdown.AXES)
        groups = [
            group
            for table in kept.with_scores(self._tables)
            for group in breakdown.break_down(table, trait, metric)
        ]
        is_complete = all(table.complete or table.note for table in self._tables)
        return Overview(groups, is_complete, breakdown.AXES[trait])

    def to_ogb(self, row: str | None = None) -> str:
        """What the form of OGB's leaderboard asks for, for one ``row`` or for each."""
        return "\n".join(
            submission(table, method)
            for table in kept.with_scores(self._tables, row)
            for method in kept.rows_named(table, row)
        )

    def to_text(self) -> str:
        """Aligned columns. Among several data sets, a star marks the best."""
        markup = Markup(bold="{} *" if isinstance(self, Overview) else "{}")
        return self._layout(markup).text()

    def to_markdown(self) -> str:
        """With the best results in bold."""
        return self._layout(formats.MARKDOWN).markdown()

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
                In an ``Overview``, any of the titles that ``to_text`` shows.
            against: Arrows mark the rows that differ significantly from this one.
        """
        digits = None if digits is None else check_count("digits", digits, minimum=0)
        markup = formats.LATEX._replace(digits=digits)
        return self._layout(markup, columns, against).latex()

    def to_csv(self) -> str:
        """The columns of :meth:`to_dataframe`."""
        return delimited(self.to_dataframe())

    def to_json(self) -> str:
        """Every run's scores, predictions, time and parameters, with seeds and package versions."""
        fields = {"format_version": FORMAT_VERSION} | asdict(self)  # type: ignore[call-overload]
        return json.dumps(fields, indent=1, default=str) + "\n"

    @staticmethod
    def check_output(path: str | os.PathLike[str]) -> None:
        """Raises now what :meth:`save` would raise later."""
        check_writable(path)
        if (suffix := Path(path).suffix.lower()) in plotting.SUFFIXES:
            plotting.require_matplotlib()
        elif suffix not in _FORMATS:
            known = ", ".join([*_FORMATS, *plotting.SUFFIXES])
            raise ValueError(
                f"Cannot tell a format from the name {path}. End it in one of: {known}."
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the format that the suffix names, completely or not at all."""
        self.check_output(path)
        if (suffix := Path(path).suffix.lower()) in plotting.SUFFIXES:
            plotting.save_figure(self.plot(), path)
        else:
            write_text(path, getattr(self, f"to_{_FORMATS[suffix]}")())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a saved JSON file."""
        if not isinstance(found := load_report(path), cls):
            raise ValueError(
                f"{path} holds another kind of table. Open it with {type(found).__name__}.load."
            )
        return found

    def __repr__(self) -> str:
        return self.to_text().rstrip()


@dataclass(repr=False)
class Comparison(Report, Results):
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
        fingerprint: Stands for the data, splits and metrics, so that only rows of the
            same experiment are reused.

    Example:
        >>> from pyg_relprop import compare
        >>> table = compare("cyclic", ["cosine"], runs=1, progress=False)
        >>> table.rows[0].mean > 0.9, "toprule" in table.to_latex()
        (True, True)
    """

    @property
    def _tables(self) -> Sequence["Comparison"]:
        return [self]

    def _layout(
        self, markup: Markup, wanted: object = None, against: str | None = None
    ) -> Layout:
        return layouts.single(self, markup, wanted, against)

    def predictions(self, *, rows: str | Sequence[str] | None = None) -> "DataFrame":
        """A line for each row, run and validation or test node, or only for some ``rows``.

        The columns are ``row``, ``run``, ``node``, ``part``, ``label``, ``prediction`` and
        ``confidence``. With several tasks or values, each has a line, and ``column`` says which.
        """
        return prediction_frame(self, rows)

    def significance(
        self, against: str, *, metric: MetricLike | None = None
    ) -> "DataFrame":
        """For each other row, its ``difference`` from the row ``against``, as a fraction.

        ``low`` and ``high`` bound it with 95% confidence. The ``p_value`` is two-sided,
        and has Holm's correction for the number of rows.
        """
        return significance(self, against, metric)

    def to_dataframe(self) -> "DataFrame":
        """One row for each metric and method, with scores as fractions."""
        return summary(long_frame([self]))[_SUMMARY]

    def plot(self) -> "Figure":
        """A bar chart for each metric. It needs matplotlib."""
        return charts.bar_charts(cells.columns_of([self]), with_ranks=False)


@dataclass(repr=False)
class Overview(Report):
    """What :func:`compare` returns for a list or a curve, and what ``by`` returns.

    It has the formats and the analyses of a ``Comparison``.

    Attributes:
        columns: One :class:`Comparison` for each data set and level, in the order given.
        complete: Whether every data set was tried.
        axis: What the levels of a curve or a breakdown are.

    Example:
        >>> from pyg_relprop import compare
        >>> methods = ["cosine", "majority"]
        >>> compare(["cyclic", "mixed"], methods, runs=1, progress=False).mean_ranks
        [1.0, 2.0]
    """

    columns: list[Comparison] = field(default_factory=list)
    complete: bool = False
    axis: str = ""

    @property
    def _tables(self) -> Sequence[Comparison]:
        return self.columns

    def _layout(
        self, markup: Markup, wanted: object = None, against: str | None = None
    ) -> Layout:
        layout = layouts.several(self.columns, self.axis, markup, wanted, against)
        ending = [] if self.complete else ["The run is incomplete."]
        return replace(layout, notes=[*layout.notes, *ending])

    def _of_each(
        self, analyse: Callable[[Comparison], "DataFrame"], row: str | None = None
    ) -> "DataFrame":
        import pandas

        tables = kept.with_scores(self.columns, row)
        titles = [layouts.title_among(each, self.columns, self.axis) for each in tables]
        return pandas.concat(map(analyse, tables), keys=titles, names=["dataset"])

    @property
    def mean_ranks(self) -> list[float | None]:
        """For each method, by the first metric over the data sets with results. 1 is the best.

        Only methods with a score on all of them are ranked, and no oracle. Scores that
        print alike share their ranks.
        """
        ranks = cells.mean_ranks(cells.columns_of(self.columns))
        return [rank or None for rank in ranks.fillna(0)]

    def predictions(self, *, rows: str | Sequence[str] | None = None) -> "DataFrame":
        """Those of all columns, each with its title as ``dataset``."""
        found = self._of_each(lambda table: table.predictions(rows=rows))
        return found.reset_index("dataset").reset_index(drop=True)

    def significance(
        self, against: str, *, metric: MetricLike | None = None
    ) -> "DataFrame":
        """For each column where ``against`` has scores, and with each row's ``mean_rank``."""
        found = self._of_each(lambda t: t.significance(against, metric=metric), against)
        ranks = dict(self.to_dataframe()[["method", "mean_rank"]].to_numpy())
        methods = found.index.get_level_values("row")
        return found.assign(mean_rank=methods.map(ranks).astype(float))

    def to_dataframe(self) -> "DataFrame":
        """One row a method. Each data set has a mean and a deviation, as fractions."""
        columns = layouts.titled_columns(self.columns, self.axis)
        methods = cells.methods_of([*columns.values()])
        found = dict(methods[["method", "uses_features"]].items())
        for title, column in columns.items():
            found |= {title: column.lines["mean"], f"{title} std": column.lines["std"]}
        found["mean_rank"] = cells.mean_ranks([*columns.values()])
        found["protocol"] = methods["protocol"]
        return methods[[]].assign(**found).rename_axis(None)

    def plot(self) -> "Figure":
        """Curves along the axis, or else a bar chart for each column and one of the
        ranks. It needs matplotlib."""
        columns = cells.columns_of(self.columns)
        if self.axis and any(table.rows for table in self.columns):
            return charts.curves(columns, self.axis)
        return charts.bar_charts(columns, with_ranks=True)


def load_report(path: str | os.PathLike[str]) -> Comparison | Overview:
    def table(fields: dict[str, Any]) -> Comparison:
        return Comparison(**fields | {"rows": [Row(**row) for row in fields["rows"]]})

    try:
        fields = json.loads(Path(path).read_text("utf-8-sig"))
        if (version := fields.pop("format_version")) <= FORMAT_VERSION:
            if "columns" not in fields:
                return table(fields)
            return Overview(**fields | {"columns": [*map(table, fields["columns"])]})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a saved comparison ({error!r}). Pass the .json output."
        ) from None
    raise ValueError(
        f"{path} has format {version}, which is too new. Upgrade pyg_relprop."
    )
