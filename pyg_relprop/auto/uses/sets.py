"""Sets of classes, by conformal prediction with a threshold on the scores (Sadinle et al. 2019)."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from pyg_relprop.auto.calibration import labels_needed, nonconformities, quantiles
from pyg_relprop.auto.model import Prediction
from pyg_relprop.core.labels import Labels


def prediction_sets(
    prediction: Prediction,
    coverage: float,
    per_class: bool,
    aside: Labels | None = None,
) -> Tensor:
    """``[nodes, classes]``. Without labels set ``aside``, each situation has its threshold."""
    train, scores = prediction.problem.train, prediction.scores

    def sets_of(rows: Tensor, columns: Sequence[Tensor]) -> Tensor:
        if (count := sum(map(len, columns))) < (needed := labels_needed(coverage)):
            raise ValueError(
                f"Sets with a coverage of {coverage:g} need {needed:,} labels to calibrate, but "
                f"there are {count:,}. Set more aside as y and mask, or lower the coverage."
            )
        pooled = columns if per_class else [torch.cat([*columns]).sort().values]
        return (1 - rows.cpu().double() <= quantiles(pooled, coverage)).to(rows.device)

    if aside is not None:  # A class that the training nodes lacked has the score 0.
        scores = pad(scores, (0, max(aside.num_classes - scores.size(1), 0)))
        columns = nonconformities(scores[aside.index], aside, prediction.model.target)
        sets = sets_of(scores, columns)
    else:
        sets = scores > 0  # All that remains if there was nothing to learn.
        for mask, columns in prediction.calibrations():
            sets[mask] = sets_of(prediction.unblended[mask], columns)
    given = train.rows(0, sets.size(1)) > (0.5 if train.multilabel else 0)
    given = pad(given, (0, sets.size(1) - given.size(1)))
    if train.multilabel:
        given = given.where(train.given, sets[train.index])
    sets[train.index] = given
    return sets
