"""Sets of classes, by conformal prediction with one threshold (Sadinle et al. 2019)."""

import math

import torch
from torch import Tensor

from pyg_relprop.auto.training import Training
from pyg_relprop.auto.uses.intervals import labels_needed
from pyg_relprop.core.labels import Labels


def prediction_sets(
    training: Training, coverage: float, aside: Labels | None
) -> Tensor:
    """``[nodes, classes]``. Without labels set ``aside``, each situation has its threshold."""
    train, scores = training.problem.train, training.scores
    if aside is not None:
        sets = scores >= _threshold(scores[aside.index], aside, coverage)
    else:
        sets = scores > 0  # All that remains if there was nothing to learn.
        for place, (situation, fit) in enumerate(training.fits.items()):
            # The commonest also stands for the nodes that nothing reaches.
            own = training.asked[situation] | (place == 0)
            sets[own] = (scores >= _threshold(*fit.held_out(train), coverage))[own]
    given = train.rows() > (0.5 if train.multilabel else 0)
    sets[train.index] = given.where(train.given, sets[train.index])
    return sets


def _threshold(scores: Tensor, labels: Labels, coverage: float) -> Tensor:
    """The share ``coverage`` of the true classes score at least this. ``scores`` has a
    row for each label. Of tasks, each that holds counts as a true class."""
    if labels.multilabel:
        of_truth = scores[labels.target > 0.5]
    else:  # A class that the training nodes lacked has the score 0.
        of_truth = (
            scores
            * (
                labels.classes[:, None]
                == torch.arange(scores.size(1), device=scores.device)
            )
        ).sum(1)
    if len(of_truth) < (needed := labels_needed(coverage)):
        raise ValueError(
            f"Sets with a coverage of {coverage:g} need {needed:,} labels to calibrate, but "
            f"there are {len(of_truth):,}. Set more aside as y and mask, or lower the coverage."
        )
    covered = math.ceil((len(of_truth) + 1) * coverage - 1e-9)
    return of_truth.sort(descending=True).values[covered - 1]
