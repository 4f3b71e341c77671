"""PyG's Correct and Smooth (Huang et al. 2021), on the predictions of any model."""

from dataclasses import replace

from torch import Tensor
from torch_geometric.nn import CorrectAndSmooth

from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.metrics.measures import probabilities
from pyg_relprop.references.gnns import mlp
from pyg_relprop.references.graphs import adjacency
from pyg_relprop.references.tuning import fitting_nothing, tune
from pyg_relprop.utils.errors import UnusableSetting

GRID: list[Params] = [  # 0 switches a step off.
    {"correction": correction, "smoothing": smoothing}
    for correction in (0.0, 0.5, 0.9)
    for smoothing in (0.0, 0.1, 0.5, 0.8)
]


def correct_and_smooth(problem: Problem, base: Outcome | None = None) -> Outcome:
    """By default on an MLP."""
    if problem.train.multilabel:
        raise UnusableSetting("needs one class a node")
    model = base or mlp(problem)

    def solve(own: Problem, edges: str, correction: float, smoothing: float) -> Tensor:
        scores = probabilities(model.scores_of(own, problem).float(), False)
        labels, step = own.train, adjacency(own.graph, edges, "symmetric")
        known = labels.rows(0, scores.size(1)).float(), labels.index, *step
        steps = CorrectAndSmooth(50, correction, 50, smoothing)
        scores = steps.smooth(steps.correct(scores, *known), *known)
        return (scores / scores.sum(1, keepdim=True)).nan_to_num(labels.uniform)

    found = tune(problem, GRID, fitting_nothing(solve))
    params, tried = model.params | found.params, [*model.tried, *found.tried]
    return replace(
        found, num_parameters=model.num_parameters, params=params, tried=tried
    )
