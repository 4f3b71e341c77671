"""From scores to classes."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Total, Values
from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.labels.names import named_labels
from pyg_relprop.inputs.labels.scores import read_scores
from pyg_relprop.inputs.labels.targets import read_labels, read_y
from pyg_relprop.linalg.rounding import round_scores
from pyg_relprop.utils.torch_state import untraced


@untraced
def predict(
    scores: ArrayLike,
    y: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    *,
    unreached: int | None = None,
    multilabel: bool = False,
) -> Tensor:
    """Returns the class with the highest score for each node.

    A node whose scores are all equal has no evidence: no label reaches it, or the
    labels that do cancel. It gets the most frequent training class.

    Args:
        scores: The output of a method.
        y: The labels that the method was given.
        mask: The mask that the method was given.
        unreached: A value such as -1 to give nodes without evidence. ``y`` and
            ``mask`` are then needed only to recognise rows that equal the training
            frequencies, as ``prior="frequency"`` leaves them.
        multilabel: Return a 0 or 1 for each node and task.

    Example:
        >>> scores = torch.tensor([[0.9, 0.1], [0.5, 0.5]])
        >>> predict(scores, unreached=-1)
        tensor([ 0, -1])
    """
    given = as_dense(scores, "scores")
    scores = read_scores(given)
    if y is None:
        if unreached is not None:
            return decide(scores, unreached, multilabel)
        raise ValueError(
            "predict needs y and mask to find the most frequent training class. Pass "
            "them, or unreached=-1 to mark nodes without evidence."
        )
    y = read_y(named_labels(y, mask)[0])
    labels = read_labels(y, mask, num_classes=scores.size(1), multilabel=multilabel)
    if labels.num_nodes != len(scores):
        raise ValueError(
            f"scores has {len(scores)} rows, but y has {labels.num_nodes}. Pass the "
            "scores of all nodes, and index the result."
        )
    if unreached is None:
        return decide(scores, majority(labels).to(scores.device), multilabel)
    prior = replace(labels, dtype=scores.dtype).frequencies().detach()[None]
    gaps = given - round_scores(prior, given.dtype, multilabel).to(given)
    # The layers keep a score of 0 or 1 just inside.
    slack = (prior % 1 == 0).to(gaps) * torch.finfo(gaps.dtype).eps
    at_prior = (gaps.abs() <= slack).all(1)
    classes = decide(scores, unreached, multilabel)
    if scores.size(1) > 1 or multilabel:
        at_prior[labels.index.to(scores.device)] = False
        classes[at_prior] = unreached
    return classes


def majority(labels: Labels, total: Total = torch.clone) -> Tensor:
    """The most frequent class, or the most frequent value of each task."""
    frequencies = labels.frequencies(total)
    return (frequencies > 0.5).long() if labels.multilabel else frequencies.argmax()


def break_ties(scores: Tensor, labels: Labels, total: Total = torch.clone) -> Tensor:
    """Tips rows without evidence, so that a plain argmax agrees with :func:`predict`."""
    if isinstance(labels, Values):
        return scores
    if labels.multilabel:
        tipped = 0.5 + 1e-7 * majority(labels, total).to(scores)
        return torch.where(scores == 0.5, tipped, scores)
    tied = scores.amax(1) == scores.amin(1)
    scores = scores.clone()
    column = scores[:, int(majority(labels, total))]
    column[tied] = column[tied].nextafter(column.new_tensor(torch.inf))
    return scores


def decide(scores: Tensor, fallback: Tensor | int, multilabel: bool = False) -> Tensor:
    if multilabel:
        return torch.where(scores == 0.5, fallback, (scores > 0.5).long())
    best, classes = scores.max(1)
    if scores.size(1) == 1:
        return classes
    return torch.where(best == scores.amin(1), fallback, classes)
