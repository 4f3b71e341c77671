"""All that a method is told, in a call or in one run of a comparison."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from torch import Tensor

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels

# The ``time`` and the ``groups`` of the nodes, as far as given: ranks from 0, or -1.
Cohorts: TypeAlias = dict[str, Tensor]
Params: TypeAlias = dict[str, object]


@dataclass(frozen=True)
class Metric:
    """``measure`` takes the scores of the nodes of some labels.

    Attributes:
        title: For tables. Without one it is a user's own, which may single out classes
            by their numbers.
        needs_scores: The predicted classes are not enough.
        of_each: Gives each node's term, if the metric is their mean.
    """

    name: str
    measure: Callable[[Tensor, Labels], float]
    title: str = ""
    ranks_nodes: bool = False
    needs_scores: bool = False
    of_values: bool = False
    lower_is_better: bool = False
    of_each: Callable[[Tensor, Labels], Tensor] | None = None

    @property
    def is_users(self) -> bool:
        return not self.title

    @property
    def sign(self) -> int:
        """Times this, higher is better."""
        return -1 if self.lower_is_better else 1


@dataclass(frozen=True)
class Base:
    """What another model says of each node: ``[nodes, columns]``, and NaN where nothing.

    ``logits`` hold the values in a regression. If they are not ``held_out``, that model
    has seen the training labels.
    """

    logits: Tensor
    held_out: bool


@dataclass(frozen=True)
class Problem:
    """It holds no test label. ``val`` and ``features`` may be empty.

    If it ``is_inductive``, what is fitted to it will be asked about further nodes. A
    method that can spare work gets the ascending ``wanted`` nodes, and scores those alone.
    The runs of a row that differ only in their seed may leave work in ``shared``. Each of
    the ``metrics`` gets the settings that are best for it.
    """

    graph: Graph
    features: Features
    train: Labels
    val: Labels
    metrics: Sequence[Metric]
    seed: int
    cohorts: Cohorts = field(default_factory=dict)
    is_inductive: bool = False
    base: Base | None = None
    wanted: Tensor | None = None
    shared: dict[str, Any] | None = None
    run: int = 0
    class_names: Sequence[str] = ()
    node_names: Sequence[str | int] = ()

    def validate(self, scores: Tensor, metric: Metric) -> float:
        """Higher is better."""
        return metric.sign * metric.measure(scores[self.val.index], self.val)


@dataclass(frozen=True)
class Outcome:
    """The ``scores`` of all nodes, by the ``params`` that were chosen among those ``tried``.

    Attributes:
        predict: Gives the scores of a larger graph, and fits nothing again.
        num_parameters: How many numbers were fitted, if that is known.
        chosen: What the method chose by itself, as plain data.
        by_metric: With several metrics, the outcome that each of them chose.
    """

    scores: Tensor
    predict: Callable[[Problem], Tensor] | None = None
    num_parameters: int | None = 0
    params: Params = field(default_factory=dict)
    tried: Sequence[Params] = ()
    chosen: Params = field(default_factory=dict)
    by_metric: dict[str, "Outcome"] = field(default_factory=dict)

    def chosen_by(self, metric: Metric) -> "Outcome":
        return self.by_metric.get(metric.name, self)

    def scores_of(self, problem: Problem, fitted_on: Problem) -> Tensor:
        if problem.graph is fitted_on.graph or self.predict is None:
            return self.scores
        return self.predict(problem)


def for_each_metric(problem: Problem, choose: Callable[[Metric], Outcome]) -> Outcome:
    found = {metric.name: choose(metric) for metric in problem.metrics}
    first, *others = found.values()
    return replace(first, by_metric=found) if others else first


def refined(
    problem: Problem, base: Outcome, refine: Callable[[Problem, Outcome], Outcome]
) -> Outcome:
    """Each metric's result builds on the base that this metric chose."""
    if not base.by_metric:
        return refine(problem, base)

    def choose(metric: Metric) -> Outcome:
        return refine(replace(problem, metrics=[metric]), base.chosen_by(metric))

    return for_each_metric(problem, choose)
