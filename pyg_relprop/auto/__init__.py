"""This project's extension: stacking on out-of-fold predictions, with collective classification."""

from pyg_relprop.auto.fitted import FittedAutoPropagate, load
from pyg_relprop.auto.layer import AutoPropagate
from pyg_relprop.auto.suggestion import suggest
from pyg_relprop.auto.transform import AddHeldOutScores

__all__ = [
    "AddHeldOutScores",
    "AutoPropagate",
    "FittedAutoPropagate",
    "load",
    "suggest",
]
