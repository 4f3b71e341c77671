"""Metrics, model selection, comparison tables and the paper's experiments."""

from pyg_relprop.evaluation.metrics import accuracy, macro_f1, precision_at, roc_auc
from pyg_relprop.evaluation.table import Comparison

__all__ = ["Comparison", "accuracy", "macro_f1", "precision_at", "roc_auc"]
