"""PyG's Correct and Smooth (Huang et al. 2021), on the predictions of any model."""

from dataclasses import replace

from torch import Tensor
from torch_geometric.nn import CorrectAndSmooth

from pyg_relprop.core.problem import Outcome, Params, Problem, for_each_metric, refined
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
    return refined(problem, base or mlp(problem), _correct_and_smooth)


def _correct_and_smooth(problem: Problem, model: Outcome) -> Outcome:
    def solve(
        asked: Problem, edges: str, correction: float, smoothing: float
    ) -> Tensor:
        scores = probabilities(model.scores_of(asked, problem).float(), False)
        labels, step = asked.train, adjacency(asked.graph, edges, "symmetric")
        known = labels.rows(0, scores.size(1)).float(), labels.index, *step
        steps = CorrectAndSmooth(50, correction, 50, smoothing)
        corrected = steps.correct(scores, *known)
        # Without a training error, PyG's scale is 0 / 0. The authors then keep the base.
        scores = steps.smooth(corrected.where(~corrected.isnan(), scores), *known)
        return (scores / scores.sum(1, keepdim=True)).nan_to_num(labels.uniform)

    def with_base(found: Outcome) -> Outcome:
        params, tried = model.params | found.params, [*model.tried, *found.tried]
        size = model.num_parameters
        return replace(found, num_parameters=size, params=params, tried=tried)

    tuned = tune(problem, GRID, fitting_nothing(solve))
    return for_each_metric(problem, lambda metric: with_base(tuned.chosen_by(metric)))
