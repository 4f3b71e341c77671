"""What is predicted. The rest of the method never asks which kind it is."""

from pyg_relprop.auto.targets.base import Target, Truth
from pyg_relprop.auto.targets.classes import Classes
from pyg_relprop.auto.targets.tasks import Tasks
from pyg_relprop.inputs.labels import Labels

__all__ = ["Target", "Truth", "target_of"]


def target_of(labels: Labels) -> Target:
    return Tasks(labels) if labels.multilabel else Classes(labels)
