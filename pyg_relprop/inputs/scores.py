"""Reads the scores that ``predict``, the metrics and ``compare`` are given."""

import torch
from torch import Tensor

from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.targets import read_truth, read_y


def read_scores(value: ArrayLike, num_rows: int | None = None) -> Tensor:
    scores = as_dense(value, "scores").detach()
    if (
        scores.dim() != 2
        or num_rows not in (None, len(scores))
        or not scores.isfinite().all()
    ):
        raise ValueError(
            f"scores must be finite and of shape [{num_rows or 'n'}, classes], got "
            f"{list(scores.shape)}. Pass a method's output."
        )
    return scores.to(torch.promote_types(scores.dtype, torch.float32))


def read_scored(
    scores: ArrayLike, y: ArrayLike, mask: ArrayLike | None, multilabel: bool | None
) -> tuple[Tensor, Labels]:
    """The known labels inside the mask, and the scores or classes of those nodes."""
    scores, y = as_dense(scores, "scores").detach(), read_y(y)
    truth = read_truth(y, mask, multilabel)
    if (
        scores.dim() not in (1, 2)
        or len(scores) != len(y)
        or (truth.multilabel and scores.shape != (len(y), truth.num_classes))
    ):
        raise ValueError(
            f"scores has shape {list(scores.shape)} and y has {list(y.shape)}. Pass both "
            "for the same nodes and tasks."
        )
    return scores[truth.index.to(scores.device)], truth
