"""One-step and two-step propagation of values."""

from dataclasses import replace
from itertools import product
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import standardise
from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.nn.walk import WalkPropagation
from pyg_relprop.references.tuning import fitting_nothing, tune

# Of the usual weight that arrives at a node. Where less does, the mean of all prevails.
CAUTIONS = (0.01, 0.1, 1.0)


def mean_along_walks(
    layer: type[WalkPropagation], fixed: Params, problem: Problem
) -> Outcome:
    """Each node gets the mean of the known values, weighted as the method weighs labels.

    The plain scores would fade with the distance from the labels. That leaves the best
    class as it is, but would draw every value to the mean.
    """
    options: dict[str, Any] = fixed | {"prior": "uniform"}
    solved: dict[tuple, tuple[Tensor, Tensor]] = {}

    def solve(held: Problem, _: str, caution: float, **setting: Any) -> Tensor:
        labels, key = held.train, (held.graph, len(held.train), *setting.values())
        if key not in solved:
            solved.clear()
            solved[key] = _votes(layer(**setting, **options), held)
        votes, weights = solved[key]
        usual = (weights.sum(0) - weights[labels.index].sum(0)) / labels.num_nodes
        shifts = votes / (weights + caution * usual.clamp(min=1e-20))
        values = labels.frequencies() + shifts
        values[labels.index] = labels.target.where(labels.given, values[labels.index])
        return values

    grid = layer.grid(problem.train, False)
    axes = {name: values for name, values in grid.items() if name not in options}
    axes["caution"] = CAUTIONS
    settings = [dict(zip(axes, row, strict=True)) for row in product(*axes.values())]
    return tune(problem, settings, fitting_nothing(solve), ())


def _votes(model: WalkPropagation, problem: Problem) -> tuple[Tensor, Tensor]:
    """The propagated differences from the mean, and the propagated weights."""
    labels = problem.train
    standard, _, unit = standardise(labels.target)
    rows = torch.cat([standard, labels.given.to(standard)], dim=1)
    both = replace(labels, target=rows, num_classes=rows.size(1))
    votes, weights = model.score(both, problem.graph.walk).chunk(2, dim=1)
    return votes * unit, weights.clamp(min=0)
