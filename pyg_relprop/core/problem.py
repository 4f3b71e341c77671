"""All that a method is told, in a call or in one run of a comparison."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from torch import Tensor

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels

# The ``time`` and the ``groups`` of the nodes, as far as given: ranks from 0, or -1.
Cohorts: TypeAlias = dict[str, Tensor]
Params: TypeAlias = dict[str, object]
# The scores of all nodes, and the parameters that were chosen.
Outcome: TypeAlias = tuple[Tensor, Params]


@dataclass(frozen=True)
class Metric:
    """``measure`` takes the scores of the nodes of some labels.

    A metric that ``is_users`` own may single out classes by their numbers.
    """

    name: str
    measure: Callable[[Tensor, Labels], float]
    ranks_nodes: bool = False
    is_users: bool = False
    of_values: bool = False
    is_error: bool = False

    @property
    def sign(self) -> int:
        """Times this, higher is better."""
        return -1 if self.is_error else 1


@dataclass(frozen=True)
class Problem:
    """It holds no test label. ``val`` and ``features`` may be empty."""

    graph: Graph
    features: Features
    train: Labels
    val: Labels
    metric: Metric
    seed: int
    cohorts: Cohorts = field(default_factory=dict)

    def validate(self, scores: Tensor) -> float:
        """Higher is better."""
        return self.metric.sign * self.metric.measure(scores[self.val.index], self.val)
