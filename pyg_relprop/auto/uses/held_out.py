"""Predictions for the training nodes that have not seen their own labels, and what they tell."""

import torch
from torch import Tensor

from pyg_relprop.auto.budget import FEWEST_PARTS, MOST_PARTS
from pyg_relprop.auto.training import Training
from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.seeding import random_stream, random_subset


@torch.no_grad()
@recycling()
def held_out_rows(training: Training) -> Tensor:
    """``[labels, columns]``, from the stack that predicts most unlabelled nodes.

    Unlike the fit's, these folds cover all labels and do not depend on any.
    """
    problem, stacking = training.problem, training.stacking
    rows, labels = training.scores[problem.train.index], problem.train
    if stacking is None:
        return rows
    folded, at_once = stacking.inputs.labels, stacking.inputs.budget.folds
    units = -1 - labels.index  # Outside of any group, a label is a unit by itself.
    if (groups := problem.cohorts.get("groups")) is not None:
        units = groups[labels.index].where(groups[labels.index] >= 0, units)
    names, unit_of = units.unique(return_inverse=True)
    if len(names) < FEWEST_PARTS:  # Too much would be hidden at once.
        names, unit_of = labels.index.unique(return_inverse=True)
    parts = min(max(at_once, FEWEST_PARTS), MOST_PARTS, len(names))
    order = random_stream("held out", problem.seed).permutation(len(names))
    part_of = torch.from_numpy(order % parts).to(labels.device)[unit_of]
    for numbers in stages(torch.arange(parts, device=labels.device).split(at_once)):
        hidden = part_of[:, None] == numbers
        places, fold = hidden.nonzero().T
        # Learners that read held-out nodes take no more of them than in the fit.
        most = max(len(folded.held), 1)
        held = random_subset("held out", len(places), most, labels.device)
        held_in = torch.full_like(part_of, -1).index_copy_(0, places[held], fold[held])
        folds = Folds(folded.all, held_in, hidden, folded.folds.in_blocks)
        found = stacking.predict_hidden(folds, folded.nodes.subset(places))
        found = found[torch.arange(len(fold), device=fold.device), fold]
        rows[places] = stacking.stack.scores(found, labels)
    return rows


def doubts(held_out: Tensor, labels: Labels) -> Tensor:
    """For each label, how strongly its ``held_out`` prediction speaks against it."""
    if not labels.multilabel:
        return 1 - (held_out * labels.rows()).sum(1)
    errors = (labels.target - held_out).abs()
    if isinstance(labels, Values):
        # CUDA's median along a dimension fails under torch.use_deterministic_algorithms.
        usual = errors.cpu().nanmedian(0).values.to(errors.device)
        errors = errors / usual.clamp(min=1e-30)
    return errors.nan_to_num(0).amax(1)
