"""Bounds for predicted values, by conformal prediction (Lei et al. 2018)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from pyg_relprop.auto.calibration import labels_needed, nonconformities, quantiles
from pyg_relprop.auto.model import Prediction
from pyg_relprop.auto.targets import Numbers
from pyg_relprop.auto.training import Training, train
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds.cross_validation import out_of_fold

ENOUGH_MISSES = 200  # Held-out labels outside their bounds: 2,000 in all at 90%.


def known_errors(prediction: Prediction) -> int:
    """The fewest of a column that its bounds could rest on."""
    if isinstance(prediction, Training):
        return int(prediction.problem.train.given.sum(0).min())
    stored = prediction.model.calibration
    counts = (len(row) for name in prediction.asked for row in stored.get(name, ()))
    return min(counts, default=0)


def intervals(prediction: Prediction, coverage: float) -> Tensor:
    """``[2, nodes, columns]``: the lower and the upper bounds."""
    problem = prediction.problem
    target = prediction.model.target
    values = prediction.unblended
    assert isinstance(target, Numbers)
    calibrations = prediction.calibrations()
    if (count := known_errors(prediction)) < (needed := labels_needed(coverage)):
        raise ValueError(
            f"Bounds with a coverage of {coverage:g} need {needed:,} known values, but "
            f"there are {count:,}. Label more nodes, or lower the coverage."
        )
    widths = torch.zeros(values.shape, dtype=torch.float64)
    for mask, columns in calibrations:
        found = quantiles(columns, coverage)
        if isinstance(prediction, Training) and found.isinf().any():
            # The fit has held out too few labels. No lower coverage may get a wider bound.
            largest = [errors[-1] if len(errors) else 0 for errors in columns]
            predict, seed = partial(_refitted, prediction), problem.seed
            found = _by_refitting(predict, problem.train, target, seed, coverage)
            found = found.maximum(torch.tensor(largest))
        widths[mask.cpu()] = found
    lower, upper = _bounds(values, widths, problem.train, target)
    scores = prediction.scores
    return torch.stack([lower.minimum(scores), upper.maximum(scores)])


def _refitted(training: Training, shown: Labels) -> Tensor:
    problem = replace(training.problem, train=shown)
    return train(problem, ablation=training.ablation).scores


def intervals_by_refitting(
    values: Tensor,
    predict: Callable[[Labels], Tensor],
    labels: Labels,
    seed: int,
    coverage: float,
) -> Tensor:
    """For any method, which can ``predict`` the ``values`` from some training labels."""
    target = Numbers.fit(labels)
    widths = _by_refitting(predict, labels, target, seed, coverage)
    return _bounds(values, widths[None], labels, target)


def _by_refitting(
    predict: Callable[[Labels], Tensor],
    labels: Labels,
    target: Numbers,
    seed: int,
    coverage: float,
) -> Tensor:
    wanted = math.ceil(ENOUGH_MISSES / (1 - coverage)) * len(labels)
    found = out_of_fold(predict, labels, seed, wanted // int(labels.given.sum(0).min()))
    return quantiles(nonconformities(*found, target), coverage)


def _bounds(values: Tensor, widths: Tensor, labels: Labels, target: Numbers) -> Tensor:
    """The ``widths`` are on each column's scale, so under a heavy tail a bound grows with
    the value. Training nodes keep their labels."""
    bounds, centres = [], values.cpu().double().T
    for scale, centre, width in zip(target.scales, centres, widths.T, strict=True):
        codes = scale.encode(centre)
        # As differences, so that a width of 0 gives the value itself.
        steps = [scale.decode(codes + s) - scale.decode(codes) for s in (-width, width)]
        bounds.append(centre + torch.stack(steps))
    both = torch.stack(bounds, dim=2).to(values.dtype).to(values.device)
    both[:, labels.index] = labels.target.where(labels.given, both[:, labels.index])
    return both
