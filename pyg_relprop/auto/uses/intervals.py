"""Bounds for predicted values, by conformal prediction (Lei et al. 2018)."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.auto.targets.values import Numbers
from pyg_relprop.auto.training import Training, train
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds.cross_validation import FOLDS, out_of_fold

ENOUGH_MISSES = 200  # Held-out labels outside their bounds: 2,000 in all at 90%.


def labels_needed(coverage: float) -> int:
    """In each column. With fewer, no width could be promised to cover so much."""
    return max(math.ceil(coverage / (1 - coverage) - 1e-9), FOLDS)


def intervals(training: Training, coverage: float) -> Tensor:
    """``[2, nodes, columns]``: the lower and the upper bounds."""
    problem, needed = training.problem, labels_needed(coverage)
    if (count := int(problem.train.given.sum(0).min())) < needed:
        raise ValueError(
            f"Bounds with a coverage of {coverage:g} need {needed:,} known values, but "
            f"there are {count:,}. Label more nodes, or lower the coverage."
        )
    found = {k: fit.held_out(problem.train) for k, fit in training.fits.items()}
    if all(held.given.sum(0).min() >= needed for _, held in found.values()):
        bounds = torch.stack([training.scores] * 2)
        # The commonest situation also stands for the nodes that nothing reaches.
        for place, (situation, pair) in enumerate(found.items()):
            own = _bounds(training.scores, problem.train, *pair, coverage)
            is_own = training.asked[situation][:, None] | (place == 0)
            bounds = own.where(is_own, bounds)
        return bounds

    # The fit has held out too few labels for so high a coverage.
    def predict(shown: Labels) -> Tensor:
        return train(replace(problem, train=shown), ablation=training.ablation).scores

    labels, seed = problem.train, problem.seed
    return intervals_by_refitting(training.scores, predict, labels, seed, coverage)


def intervals_by_refitting(
    values: Tensor,
    predict: Callable[[Labels], Tensor],
    labels: Labels,
    seed: int,
    coverage: float,
) -> Tensor:
    """For any method, which can ``predict`` the ``values`` from some training labels."""
    wanted = math.ceil(ENOUGH_MISSES / (1 - coverage)) * len(labels)
    found = out_of_fold(predict, labels, seed, wanted // int(labels.given.sum(0).min()))
    return _bounds(values, labels, *found, coverage)


def _bounds(
    values: Tensor, labels: Labels, held_out: Tensor, held: Labels, coverage: float
) -> Tensor:
    """They lie as far from a value as the share ``coverage`` of the ``held`` labels do.

    The distance is taken on each column's scale, so under a heavy tail it grows with the
    value. Training nodes keep their labels.
    """
    columns = (part.cpu().double().T for part in (held_out, held.target, values))
    bounds = []
    scales = Numbers.fit(labels).scales
    for scale, said, y, centre in zip(scales, *columns, strict=True):
        errors = (scale.encode(y) - scale.encode(said)).abs()[~y.isnan()]
        width = errors.kthvalue(math.ceil((len(errors) + 1) * coverage - 1e-9)).values
        codes = scale.encode(centre)
        # As differences, so that a width of 0 gives the value itself.
        steps = [scale.decode(codes + s) - scale.decode(codes) for s in (-width, width)]
        bounds.append(centre + torch.stack(steps))
    both = torch.stack(bounds, dim=2).to(values.dtype).to(values.device)
    both[:, labels.index] = labels.target.where(labels.given, both[:, labels.index])
    return both
