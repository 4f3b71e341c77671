"""This project's extension: stacking on out-of-fold predictions, with collective classification."""

from pyg_relprop.auto.fitted import FittedAutoPropagate, load
from pyg_relprop.auto.layer import AutoPropagate

__all__ = ["AutoPropagate", "FittedAutoPropagate", "load"]
