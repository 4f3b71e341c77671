"""Splits, comparisons and their tables, and the public names of the metrics."""

from pyg_relprop.evaluation.report import Comparison, Overview
from pyg_relprop.selection.metrics import (
    accuracy,
    average_precision,
    balanced_accuracy,
    calibration_error,
    f1,
    log_loss,
    macro_f1,
    mae,
    micro_f1,
    precision_at,
    r2,
    rmse,
    roc_auc,
)

__all__ = [
    "Comparison",
    "Overview",
    "accuracy",
    "average_precision",
    "balanced_accuracy",
    "calibration_error",
    "f1",
    "log_loss",
    "macro_f1",
    "mae",
    "micro_f1",
    "precision_at",
    "r2",
    "rmse",
    "roc_auc",
]
