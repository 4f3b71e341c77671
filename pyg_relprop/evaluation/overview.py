"""Comparisons on several data sets or levels, as the table that papers print."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any, Self

from pyg_relprop.evaluation.analyses.significance import verdicts
from pyg_relprop.evaluation.reports import cells, charts, formats
from pyg_relprop.evaluation.reports.cells import Markup
from pyg_relprop.evaluation.reports.report import Report
from pyg_relprop.evaluation.row import Row
from pyg_relprop.evaluation.table import Comparison
from pyg_relprop.selection.scoring import MetricLike
from pyg_relprop.utils import plotting

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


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

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        if "rows" in fields:
            raise TypeError("it holds one data set, which Comparison.load opens")
        columns = [Comparison._from_fields(column) for column in fields["columns"]]
        return cls(columns, fields["complete"], fields.get("axis", ""))

    def predictions(
        self, *, rows: str | Sequence[str] | None = None
    ) -> "pandas.DataFrame":
        """Those of all columns, each with its title as ``dataset``."""
        found = self._of_each(lambda column: column.predictions(rows=rows))
        return found.reset_index("dataset").reset_index(drop=True)

    def significance(
        self, against: str, *, metric: MetricLike | None = None
    ) -> "pandas.DataFrame":
        """For each column where ``against`` has scores, and with each row's ``mean_rank``."""
        found = self._of_each(
            lambda column: column.significance(against, metric=metric), against
        )
        ranks = dict(
            zip((row.title for row in self._methods), self.mean_ranks, strict=True)
        )
        return found.assign(
            mean_rank=found.index.get_level_values("row").map(ranks).astype(float)
        )

    def by(self, trait: str, *, metric: MetricLike | None = None) -> "Overview":
        """The breakdowns of all columns, side by side."""
        parts = [
            (f"{own.dataset} {own.level}".strip(), own.by(trait, metric=metric))
            for own in self._scored().values()
        ]
        groups = [
            replace(own, dataset=title) for title, part in parts for own in part.columns
        ]
        return Overview(groups, self.complete, parts[0][1].axis)

    def to_ogb(self, row: str | None = None) -> str:
        """What the form of OGB's leaderboard asks for, on each data set."""
        return "\n".join(own.to_ogb(row) for own in self._scored(row).values())

    def _title(self, column: Comparison) -> str:
        is_alone = self.axis and len({own.dataset for own in self.columns}) == 1
        return column.level if is_alone else f"{column.dataset} {column.level}".strip()

    def _scored(self, method: str | None = None) -> dict[str, Comparison]:
        """The columns in which a row, or any, has scores. If none does, one that says why."""
        found = [
            column
            for column in self.columns
            if any(
                row.scores and method in (None, row.method, row.title)
                for row in column.rows
            )
        ]
        return {self._title(column): column for column in found or self.columns[:1]}

    def _of_each(
        self,
        analyse: Callable[[Comparison], "pandas.DataFrame"],
        method: str | None = None,
    ) -> "pandas.DataFrame":
        import pandas

        frames = {title: analyse(own) for title, own in self._scored(method).items()}
        return pandas.concat(frames, names=["dataset"])

    @property
    def _methods(self) -> list[Row]:
        """Every column has the methods in one order, as far as it got."""
        return max((column.rows for column in self.columns), key=len, default=[])

    @property
    def _views(self) -> dict[str, Comparison]:
        """The printed columns by their titles. Each further metric has its own."""
        return {
            self._title(view) + (f" {view.metric}" if place else ""): view
            for column in self.columns
            for place, view in enumerate(column._by_metric)
        }

    @property
    def mean_ranks(self) -> list[float | None]:
        """For each method, by the first metric over the data sets with results. 1 is the best.

        Only methods with a score on all of them are ranked, and no oracle. Scores that
        print alike share their ranks.
        """
        count = len(self._methods)
        scored = [
            [column._style().merit(row.mean) for row in column.rows]
            + [None] * (count - len(column.rows))
            for column in self.columns
            if any(row.scores for row in column.rows)
        ]
        fair = {}
        for i, row in enumerate(self._methods):
            known = [mean for means in scored if (mean := means[i]) is not None]
            if known and len(known) == len(scored) and not row.is_oracle:
                fair[i] = known

        def mean_rank(own: list[float]) -> float:
            pairs = [
                pair for other in fair.values() for pair in zip(other, own, strict=True)
            ]
            return 0.5 + sum((a > b) + (a == b) / 2 for a, b in pairs) / len(own)

        return [mean_rank(fair[i]) if i in fair else None for i in range(count)]

    @property
    def _notes(self) -> list[str]:
        notes = [f"The columns go by {self.axis}."] * bool(self.axis)
        for column in self.columns:
            notes += [column.note or column._summary, *column._input_notes]
            notes += [
                f"{row.method} on {column.dataset} {row.note}"
                for row in column.rows
                if row.note
            ]
        notes = list(map(formats.one_line, dict.fromkeys(notes)))
        return notes + ([] if self.complete else ["The run is incomplete."])

    def _columns(self, markup: Markup, wanted: object = None) -> dict[str, list[str]]:
        """By name, each with its title first."""
        rows, ranks, escape = self._methods, self.mean_ranks, markup.escape
        best = min((rank for rank in ranks if rank is not None), default=None)
        known = {
            "method": [escape(row.title) for row in rows],
            "features": ["yes" if row.uses_features else "no" for row in rows],
        }
        for title, view in self._views.items():
            known[title] = view._scores(markup) + ["-"] * (len(rows) - len(view.rows))
        known["mean rank"] = [
            "-"
            if rank is None
            else (markup.bold if rank == best else "{}").format(f"{rank:.1f}")
            for rank in ranks
        ]
        return {
            k: [escape(k), *known[k]] for k in cells.chosen([*known], known, wanted)
        }

    def to_text(self) -> str:
        """A star marks the best."""
        table = formats.aligned(cells.lines(self._columns(Markup(bold="{} *"))))
        return "\n".join([table, *self._notes, ""])

    def to_markdown(self) -> str:
        """With the best results in bold."""
        table = formats.markdown(cells.lines(self._columns(cells.MARKDOWN)))
        notes = (f"- {formats.escape_markdown(note)}" for note in self._notes)
        return "\n".join([table, *notes, ""])

    def to_latex(
        self,
        *,
        digits: int | None = None,
        columns: Sequence[str] | None = None,
        against: str | None = None,
    ) -> str:
        """As for a ``Comparison``. The ``columns`` go by the titles that ``to_text`` shows."""
        shown = self._columns(cells.latex(digits), columns)
        views = {title: view for title, view in self._views.items() if title in shown}
        titles = {title: view._style().title for title, view in views.items()}
        metrics = [
            own for own, _ in Counter(filter(None, titles.values())).most_common()
        ]
        marks = dict(zip(metrics[1:], ascii_lowercase, strict=False))
        for name, title in titles.items():
            shown[name][0] += f"$^{{{marks[title]}}}$" if title in marks else ""
        key = "".join(f"; {mark}: {title}" for title, mark in marks.items())
        caption = [cells.SPREAD, *(f"Metric: {title}{key}." for title in metrics[:1])]
        caption += self._notes[: bool(self.axis)]
        caption += [f"{column._summary}." for column in self.columns if not column.note]
        caption += [note for column in self.columns for note in column._input_notes]
        if against is not None:
            for title, column in self._scored(against).items():
                if title in shown:
                    cells.add_arrows(shown[title], verdicts(column, against))
            caption.append(cells.arrows_note(against))
        layout = "l" + "c" * (len(shown) - 1)
        table = formats.booktabs(cells.lines(shown), layout, [*dict.fromkeys(caption)])
        return "".join(f"% {note}\n" for note in self._notes) + table

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row a method. Each data set has a mean and a deviation, as fractions."""
        import pandas

        records = []
        for i, (row, rank) in enumerate(
            zip(self._methods, self.mean_ranks, strict=True)
        ):
            record: dict[str, object] = {
                "method": row.title,
                "uses_features": row.uses_features,
            }
            for title, view in self._views.items():
                own = view.rows[i] if i < len(view.rows) else Row("", False)
                record |= {title: own.mean, f"{title} std": own.std}
            records.append(
                record | {"mean_rank": rank, "protocol": self.columns[0].protocol}
            )
        return pandas.DataFrame(records)

    def plot(self) -> "Figure":
        """Curves along the axis, or else a bar chart for each column and one of the
        ranks. It needs matplotlib."""
        if self.axis and any(column.rows for column in self.columns):
            return self._plot_curves()
        height, views = 1.2 + 0.28 * len(self._methods), self._views
        figure, (*panels, last) = plotting.panels(len(views) + 1, 3, 5.5, height)
        for view, axes in zip(views.values(), panels, strict=True):
            view._draw(axes)
        ranks = zip(self._methods, self.mean_ranks, strict=True)
        charts.draw_ranks(last, [(row.title, rank) for row, rank in ranks if rank])
        plotting.shared_legend(figure)
        return figure

    def _plot_curves(self) -> "Figure":
        curves: dict[tuple[str, str], list[Comparison]] = {}
        for view in (view for view in self._views.values() if view.rows):
            curves.setdefault((view.dataset, view.metric), []).append(view)
        figure, panels = plotting.panels(len(curves), 2, 6.5, 4.2)
        for ((title, _), views), axes in zip(curves.items(), panels, strict=True):
            levels, style = {view.level: view.rows for view in views}, views[0]._style()
            charts.draw_curves(
                axes, levels, title, self.axis, style, self.axis != "class"
            )
        plotting.shared_legend(figure)
        return figure
