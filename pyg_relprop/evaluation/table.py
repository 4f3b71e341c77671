"""The result of a comparison on one data set."""

import statistics
import textwrap
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from pyg_relprop.evaluation import formats
from pyg_relprop.evaluation.report import Report
from pyg_relprop.utils import plotting

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METRIC_TITLES = {
    "accuracy": "accuracy (%)",
    "macro_f1": "macro F1 (%)",
    "roc_auc": "ROC-AUC (%)",
}


@dataclass
class Row:
    """One method. The lists have an entry for each run; ``note`` says why they have none."""

    method: str
    uses_features: bool
    is_oracle: bool = False
    scores: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    params: list[dict[str, object]] = field(default_factory=list)
    note: str = ""
    val_scores: list[float] = field(default_factory=list)  # Empty if a run has none.

    @property
    def title(self) -> str:
        return self.method + (" (oracle)" if self.is_oracle else "")

    @property
    def mean(self) -> float | None:
        return statistics.fmean(self.scores) if self.scores else None

    @property
    def val_mean(self) -> float | None:
        return statistics.fmean(self.val_scores) if self.val_scores else None

    @property
    def val_std(self) -> float | None:
        return statistics.stdev(self.val_scores) if len(self.val_scores) > 1 else None

    @property
    def std(self) -> float | None:
        return statistics.stdev(self.scores) if len(self.scores) > 1 else None

    @property
    def usual_params(self) -> str:
        """The setting that most runs chose."""
        texts = [
            ", ".join(f"{name}={value}" for name, value in run.items())
            for run in self.params
        ]
        return Counter(texts).most_common(1)[0][0] if texts else ""


@dataclass(repr=False)
class Comparison(Report):
    """The table that :func:`compare` returns. Text formats show percentages.

    Attributes:
        rows: One for each method, with its ``method``, ``mean`` and ``std``, and for
            each run its ``scores``, ``val_scores``, ``seconds`` and ``params``.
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
    def _metric_title(self) -> str:
        return _METRIC_TITLES.get(self.metric, self.metric)

    @property
    def _style(self) -> tuple[int, int]:
        """The scale and the digits of a printed score."""
        return (100, 1) if self.metric in _METRIC_TITLES else (1, 3)

    @property
    def _rounded_means(self) -> list[float | None]:
        scale, digits = self._style
        means = (row.mean for row in self.rows)
        return [None if mean is None else round(scale * mean, digits) for mean in means]

    def _printed(self, mean: float | None, std: float | None) -> str:
        scale, digits = self._style
        spread = "" if std is None else f" ± {scale * std:.{digits}f}"
        return "-" if mean is None else f"{scale * mean:.{digits}f}{spread}"

    def _scores(self, escape: Callable[[str], str], bold: str) -> list[str]:
        fair = [
            None if row.is_oracle else mean
            for mean, row in zip(self._rounded_means, self.rows, strict=True)
        ]
        best = max((mean for mean in fair if mean is not None), default=0)
        return [
            (bold if mean == best else "{}").format(
                escape(self._printed(row.mean, row.std))
            )
            for mean, row in zip(fair, self.rows, strict=True)
        ]

    def _cells(
        self, escape: Callable[[str], str] = str, bold: str = "{}"
    ) -> list[list[str]]:
        header = ["method", "features", self._metric_title, "validation", "seconds"]
        cells = [[*map(escape, header), "parameters"]]
        for row, score in zip(self.rows, self._scores(escape, bold), strict=True):
            cells.append(
                [
                    escape(row.title),
                    "yes" if row.uses_features else "no",
                    score,
                    escape(self._printed(row.val_mean, row.val_std)),
                    f"{statistics.fmean(row.seconds):.2f}" if row.seconds else "-",
                    escape(row.note or row.usual_params),
                ]
            )
        if self.protocol == "default":  # Programs may count on the columns of 0.1.0.
            return [line[:3] + line[4:] for line in cells]
        return cells

    def to_text(self) -> str:
        """Aligned columns under a caption."""
        return f"{self._caption}\n{formats.aligned(self._cells())}"

    def to_markdown(self) -> str:
        """With the best result in bold."""
        table = formats.markdown(self._cells(formats.escape_markdown, "**{}**"))
        return f"{table}\n{formats.escape_markdown(self._caption)}\n"

    def to_latex(self) -> str:
        """A ``tabular`` for the booktabs package, with the best result in bold."""
        cells = self._cells(formats.escape_latex, r"\textbf{{{}}}")
        wraps = any(len(row[-1]) > 40 for row in cells)
        columns = "l" + "c" * (len(cells[0]) - 3) + "r"
        columns += r"p{0.3\linewidth}" if wraps else "l"
        return (
            f"% {formats.one_line(self._caption)}\n{formats.booktabs(cells, columns)}"
        )

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row a method, with scores as fractions."""
        import pandas

        columns = [
            "dataset",
            "method",
            "uses_features",
            "metric",
            "mean",
            "std",
            "runs",
            "seconds",
            "parameters",
            "note",
            "val_mean",
            "val_std",
            "protocol",
        ]
        records = [
            (
                self.dataset,
                row.title,
                row.uses_features,
                self.metric,
                row.mean,
                row.std,
                len(row.scores),
            )
            + (
                statistics.fmean(row.seconds) if row.seconds else None,
                row.usual_params,
                row.note,
                row.val_mean,
                row.val_std,
                self.protocol,
            )
            for row in self.rows
        ]
        return pandas.DataFrame(records, columns=columns).astype(
            dict.fromkeys(("mean", "std", "seconds", "val_mean", "val_std"), float)
        )

    def plot(self) -> "Figure":
        """A bar chart. It needs matplotlib."""
        count = sum(bool(row.scores) for row in self.rows)
        figure, (axes,) = plotting.panels(1, 1, 6.5, 1.5 + 0.3 * count)
        self._draw(axes)
        plotting.shared_legend(figure)
        return figure

    def _draw(self, axes: "Axes") -> None:
        frame = self.to_dataframe().dropna(subset="mean").reset_index()
        frame[["mean", "std"]] = frame[["mean", "std"]].fillna(0) * (
            100 if self.metric in _METRIC_TITLES else 1
        )
        for uses_features, rows in frame.groupby("uses_features"):
            label, color = (
                ("uses features", plotting.ORANGE)
                if uses_features
                else ("no features", plotting.SKY)
            )
            bars = axes.barh(
                rows.index, rows["mean"], xerr=rows["std"], color=color, label=label
            )
            axes.bar_label(bars, fmt="%.3g", padding=3)
        axes.set_yticks(frame.index, frame["method"], parse_math=False)
        axes.set_title(
            textwrap.fill(self._caption, 50), fontsize="medium", parse_math=False
        )
        axes.set_xlabel(self._metric_title)
        axes.margins(x=0.1)
        axes.invert_yaxis()
