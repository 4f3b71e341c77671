"""What is predicted: classes, binary tasks or values."""

from pyg_relprop.auto.targets.base import Target, Truth
from pyg_relprop.auto.targets.probabilities import Classes, Tasks
from pyg_relprop.auto.targets.values import Numbers
from pyg_relprop.core.labels import Labels, Values

__all__ = ["Target", "Truth", "fit_target"]


def fit_target(labels: Labels) -> Target:
    if isinstance(labels, Values):
        return Numbers.fit(labels)
    return Tasks.fit(labels) if labels.multilabel else Classes.fit(labels)
