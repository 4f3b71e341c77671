"""What a comparison records, and its JSON stores."""

import statistics
from dataclasses import dataclass, field, replace

from pyg_relprop.core.problem import Metric, Params
from pyg_relprop.evaluation.analyses.recording import Packed

IN_DISTRIBUTION = " in distribution"  # After a metric's name.


@dataclass
class Row:
    """One method. The lists have an entry for each run; ``note`` says why they have none.

    The fields that start with ``other`` go by the names of the further metrics. There, a
    run's predictions are empty if they are those of the first metric.
    """

    method: str
    uses_features: bool
    is_oracle: bool = False
    scores: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    params: list[Params] = field(default_factory=list)
    note: str = ""
    val_scores: list[float] = field(default_factory=list)  # Empty if a run has none.
    other_scores: dict[str, list[float]] = field(default_factory=dict)
    traceback: str = ""
    also_given: list[str] = field(default_factory=list)
    num_parameters: int | None = None  # The most of any run.
    hardware: str = ""
    tried: dict[str, list[object]] = field(default_factory=dict)
    predictions: list[Packed] = field(default_factory=list, repr=False)
    settings: list[Params] = field(default_factory=list, repr=False)
    other_val_scores: dict[str, list[float]] = field(default_factory=dict)
    other_params: dict[str, list[Params]] = field(default_factory=dict)
    other_predictions: dict[str, list[Packed]] = field(default_factory=dict, repr=False)
    also_tuned: str | None = None  # Beside what was tried, in words. None is unknown.
    fingerprint: str = field(default="", compare=False, repr=False)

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

    def with_only(self, scores: list[float]) -> "Row":
        return Row(
            self.method, self.uses_features, self.is_oracle, scores, note=self.note
        )

    def chosen_by(self, metric: str) -> "Row":
        """With the scores, settings and predictions of a further metric, if it is one."""
        if metric not in self.other_scores:
            return self
        chooser = metric.removesuffix(IN_DISTRIBUTION)
        predictions = self.other_predictions.get(chooser, self.predictions)
        pairs = zip(predictions, self.predictions, strict=True)
        return replace(
            self,
            scores=self.other_scores[metric],
            val_scores=self.other_val_scores.get(metric, []),
            params=self.other_params.get(chooser, self.params),
            predictions=[other or first for other, first in pairs],
        )


@dataclass(repr=False)
class Results:
    """The rows of one data set at one level.

    Attributes:
        lower_is_better: Those of the metrics. Older files go by the metrics' names.
        scored_nodes: For each split.
        names: Those of the ``"nodes"`` and of the ``"classes"``, where the data had any.
        deviations: How one of OGB's data sets differs from the published. None is unknown.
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
    lower_is_better: list[str] | None = None
    scored_nodes: list[Packed] = field(default_factory=list)
    names: dict[str, list[str | int]] = field(default_factory=dict)
    deviations: list[str] | None = None

    def __post_init__(self) -> None:
        self._own_metric: Metric | None = None

    def __getstate__(self) -> dict[str, object]:
        """A user's function might not survive pickling."""
        return vars(self) | {"_own_metric": None}

    @property
    def metrics(self) -> list[str]:
        return [self.metric, *self.other_metrics]

    @property
    def title(self) -> str:
        return f"{self.dataset} {self.level}".strip()
