"""Chooses a baseline's setting, and its form of the graph, on validation labels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

from torch import Tensor

from pyg_relprop.core.problem import Metric, Outcome, Params, Problem, for_each_metric
from pyg_relprop.folds.cross_validation import stratified_folds
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.references.graphs import ONE_WAY, UNDIRECTED
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.progress import stages


def tune(
    problem: Problem,
    grid: Sequence[Params],
    fit: Callable[..., Outcome],
    directed_forms: Sequence[str] = ONE_WAY,
    *,
    refit: bool = True,
) -> Outcome:
    """Keeps each metric's best ``fit(problem, edges, **setting)``. The first of equals wins.

    On a directed graph, the whole grid is also tried on each of the ``directed_forms``.
    """
    held = _with_validation(problem)
    forms = directed_forms if directed_forms and problem.graph.is_directed else ()
    trials = list(product((UNDIRECTED, *forms), grid))
    leaders: dict[str, tuple[float, int, Outcome]] = {}
    for position, (edges, setting) in enumerate(stages(trials)):
        outcome = fit(held, edges, **setting)
        for metric in problem.metrics:
            candidate = outcome.chosen_by(metric)
            merit = held.validate(break_ties(candidate.scores, held.train), metric)
            if position == 0 or merit > leaders[metric.name][0]:
                leaders[metric.name] = merit, position, candidate

    @cache
    def refitted(position: int) -> Outcome:
        edges, setting = trials[position]
        return fit(problem, edges, **setting)

    def finish(metric: Metric) -> Outcome:
        _, position, best = leaders[metric.name]
        best = refitted(position) if refit and held is not problem else best
        return replace(best, params=tried[position], tried=tried)

    tried = [setting | ({"edges": edges} if forms else {}) for edges, setting in trials]
    return for_each_metric(problem, finish)


def fitting_nothing(solve: Callable[..., Tensor]) -> Callable[..., Outcome]:
    """The ``fit`` of a method that is solved anew on each graph."""

    def fit(problem: Problem, edges: str, **setting: object) -> Outcome:
        def predict(asked: Problem) -> Tensor:
            return solve(asked, edges, **setting)

        return Outcome(predict(problem), predict)

    return fit


def _with_validation(problem: Problem) -> Problem:
    """Holds out a fifth of the training nodes if there are no validation nodes."""
    if problem.val:
        return problem
    if len(problem.train) < 2:
        raise UnusableSetting("needs validation nodes")
    train, val = stratified_folds(problem.train, 5, problem.seed)[0]
    return replace(problem, train=train, val=val)
