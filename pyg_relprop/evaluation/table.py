"""The result of a comparison, and its stored form."""

import json
import os
import statistics
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pyg_relprop import plotting
from pyg_relprop.atomic import check_writable, write_text
from pyg_relprop.evaluation import formats

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_TEXT_SUFFIXES = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".csv": "csv",
    ".json": "json",
}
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

    @property
    def title(self) -> str:
        return self.method + (" (oracle)" if self.is_oracle else "")

    @property
    def mean(self) -> float | None:
        return statistics.fmean(self.scores) if self.scores else None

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
class Comparison:
    """The table that :func:`compare` returns. Text formats show percentages."""

    dataset: str
    metric: str
    splits: str
    seeds: list[int]
    versions: dict[str, str]
    rows: list[Row] = field(default_factory=list)
    complete: bool = False

    @property
    def _caption(self) -> str:
        return f"{self.dataset}: {self.splits}" + (
            "" if self.complete else " (incomplete)"
        )

    def _cells(
        self, escape: Callable[[str], str] = str, bold: str = "{}"
    ) -> list[list[str]]:
        scale, digits = (100, 1) if self.metric in _METRIC_TITLES else (1, 3)
        means = [
            None if row.mean is None else round(scale * row.mean, digits)
            for row in self.rows
        ]
        fair = [
            mean
            for mean, row in zip(means, self.rows, strict=True)
            if mean is not None and not row.is_oracle
        ]
        header = [
            "method",
            "features",
            _METRIC_TITLES.get(self.metric, self.metric),
            "seconds",
            "parameters",
        ]
        cells = [list(map(escape, header))]
        for row, mean in zip(self.rows, means, strict=True):
            score = seconds = "-"
            if mean is not None:
                spread = "" if row.std is None else f" ± {scale * row.std:.{digits}f}"
                score, seconds = (
                    escape(f"{mean:.{digits}f}{spread}"),
                    f"{statistics.fmean(row.seconds):.2f}",
                )
                if not row.is_oracle and mean == max(fair):
                    score = bold.format(score)
            features = "yes" if row.uses_features else "no"
            cells.append(
                [
                    escape(row.title),
                    features,
                    score,
                    seconds,
                    escape(row.note or row.usual_params),
                ]
            )
        return cells

    def to_text(self) -> str:
        return f"{self._caption}\n{formats.aligned(self._cells())}"

    def to_markdown(self) -> str:
        note = "" if self.complete else "\nThe run is incomplete.\n"
        return formats.markdown(self._cells(formats.escape_markdown, "**{}**")) + note

    def to_latex(self) -> str:
        """A ``tabular`` for the booktabs package, with the best result in bold."""
        cells = self._cells(formats.escape_latex, r"\textbf{{{}}}")
        wraps = any(len(row[-1]) > 40 for row in cells)
        columns = "lccr" + (r"p{0.3\linewidth}" if wraps else "l")
        return (
            f"% {' '.join(self._caption.split())}\n{formats.booktabs(cells, columns)}"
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
            )
            for row in self.rows
        ]
        return pandas.DataFrame(records, columns=columns).astype(
            dict.fromkeys(("mean", "std", "seconds"), float)
        )

    def to_csv(self) -> str:
        return formats.safe_csv(self.to_dataframe())

    def to_json(self) -> str:
        """Every run's score, time and parameters, with seeds and package versions."""
        return (
            json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=1)
            + "\n"
        )

    def plot(self) -> "Figure":
        """A bar chart. It needs matplotlib."""
        frame = self.to_dataframe().dropna(subset="mean").reset_index()
        frame[["mean", "std"]] = frame[["mean", "std"]].fillna(0) * (
            100 if self.metric in _METRIC_TITLES else 1
        )
        figure, (axes,) = plotting.panels(1, 1, 6.5, 1.5 + 0.3 * len(frame))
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
        axes.set_title(self._caption, fontsize="medium", parse_math=False)
        axes.set_xlabel(_METRIC_TITLES.get(self.metric, self.metric))
        axes.margins(x=0.1)
        axes.invert_yaxis()
        if len(frame):
            figure.legend(loc="outside lower center", ncols=2, frameon=False)
        return figure

    @staticmethod
    def check_output(path: str | os.PathLike[str]) -> None:
        """Raises now what :meth:`save` would raise later."""
        check_writable(path)
        suffix = Path(path).suffix.lower()
        if suffix in plotting.SUFFIXES:
            plotting.require_matplotlib()
        elif suffix not in _TEXT_SUFFIXES:
            known = ", ".join([*_TEXT_SUFFIXES, *plotting.SUFFIXES])
            raise ValueError(
                f"Cannot tell a format from the name {path}. End it in one of: {known}."
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the format that the suffix names, completely or not at all."""
        self.check_output(path)
        suffix = Path(path).suffix.lower()
        if suffix in plotting.SUFFIXES:
            plotting.save_figure(self.plot(), path)
        else:
            write_text(path, getattr(self, f"to_{_TEXT_SUFFIXES[suffix]}")())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Comparison":
        """Reads a saved JSON file."""
        try:
            fields = json.loads(Path(path).read_text("utf-8-sig"))
            version = fields.pop("format_version")
            if version == FORMAT_VERSION:
                return cls(**fields | {"rows": [Row(**row) for row in fields["rows"]]})
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path} is not a saved comparison ({error!r}). Pass the .json output."
            ) from None
        raise ValueError(
            f"{path} has format {version}, which is too new. Upgrade pyg_relprop."
        )

    def __repr__(self) -> str:
        return self.to_text().rstrip()
