"""All that a row of a comparison is told in one run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from torch import Tensor

from pyg_relprop.inputs.attributes import Attributes
from pyg_relprop.inputs.graph import Graph
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.selection.folds import stratified_folds
from pyg_relprop.selection.metrics import Metric
from pyg_relprop.utils.errors import UnusableSetting

Params: TypeAlias = dict[str, object]
# The scores of all nodes, and the parameters that were chosen.
Outcome: TypeAlias = tuple[Tensor, Params]


@dataclass(frozen=True)
class Problem:
    """It holds no test label. ``val`` may be empty."""

    graph: Graph
    attributes: Attributes
    train: Labels
    val: Labels
    metric: Metric
    seed: int

    def with_validation(self) -> "Problem":
        """Holds out a fifth of the training nodes if there are no validation nodes."""
        if self.val:
            return self
        if len(self.train) < 2:
            raise UnusableSetting("needs validation nodes")
        train, val = stratified_folds(self.train, 5, self.seed)[0]
        return replace(self, train=train, val=val)

    def validate(self, scores: Tensor) -> float:
        return self.metric.measure(scores[self.val.index], self.val)

    def tune(
        self, grid: Sequence[Params], fit: Callable[..., Tensor], *, refit: bool = True
    ) -> Outcome:
        """Runs ``fit(problem, **params)`` over a grid, and keeps the best on validation."""
        held = self.with_validation()
        scores, params = max(
            ((fit(held, **params), params) for params in grid),
            key=lambda outcome: held.validate(break_ties(outcome[0], held.train)),
        )
        return (fit(self, **params) if refit and held is not self else scores), params
