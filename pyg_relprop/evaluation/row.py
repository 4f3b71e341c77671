"""One method's results in a comparison."""

import statistics
from collections import Counter
from dataclasses import dataclass, field

from pyg_relprop.evaluation.analyses.recording import Packed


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
    other_scores: dict[str, list[float]] = field(default_factory=dict)
    traceback: str = ""
    also_given: list[str] = field(default_factory=list)
    num_parameters: int | None = None  # The most of any run.
    hardware: str = ""
    tried: dict[str, list[object]] = field(default_factory=dict)
    predictions: list[Packed] = field(default_factory=list, repr=False)
    settings: list[dict[str, object]] = field(default_factory=list, repr=False)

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
