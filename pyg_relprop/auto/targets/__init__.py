"""What is predicted: classes, binary tasks or values."""

import warnings

from pyg_relprop.auto.targets.base import Target, Truth
from pyg_relprop.auto.targets.probabilities import Classes, Tasks
from pyg_relprop.auto.targets.values import Numbers
from pyg_relprop.core.labels import Labels, Values

__all__ = ["Numbers", "Target", "Truth", "fit_target"]


def fit_target(labels: Labels) -> Target:
    if isinstance(labels, Values):
        return Numbers.fit(labels)
    target = Tasks.fit(labels) if labels.multilabel else Classes.fit(labels)
    if target.is_constant:
        warnings.warn(
            f"All training labels are of class {int(target.columns)}, so every node gets "
            "that class. Label some nodes of each class.",
            stacklevel=2,
        )
    return target
