"""Fits a scikit-learn model to classes, or one to each task or column of values."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pyg_relprop.core.labels import Values, standardise
from pyg_relprop.core.problem import Outcome, Problem


class _Fitted(NamedTuple):
    """``predict`` gives ``[rows, columns]`` for a matrix of NumPy or SciPy."""

    predict: Callable[[Any], Tensor]
    num_parameters: int = 0


def fit_and_score(
    model: Any, rows_of: Callable[[Problem], Any], problem: Problem
) -> Outcome:
    """``rows_of`` gives a matrix with one row for each node."""
    labels, rows = problem.train, rows_of(problem)
    nodes, dtype = labels.index.cpu().numpy(), torch.float32
    if isinstance(labels, Values):
        dtype, columns = labels.dtype, labels.target.cpu().double().T
        fits = [_regress(model, rows[nodes], y) for y in columns]
    elif labels.multilabel:
        tasks = ((nodes[(y >= 0).numpy()], y[y >= 0] > 0.5) for y in labels.y.cpu().T)
        fits = [_classify(model, rows[known], y.long(), [1]) for known, y in tasks]
    else:
        classes = list(range(labels.num_classes))
        fits = [_classify(model, rows[nodes], labels.y.cpu(), classes)]

    def score(rows: Any) -> Tensor:
        found = torch.cat([fit.predict(rows) for fit in fits], dim=1)
        return found.to(dtype).to(labels.device)

    size = sum(fit.num_parameters for fit in fits)
    return Outcome(score(rows), lambda other: score(rows_of(other)), size)


def _classify(model: Any, rows: Any, y: Tensor, wanted: list[int]) -> _Fitted:
    """It gives the probabilities of the ``wanted`` classes."""
    is_of = (y.unique()[:, None] == torch.tensor(wanted)).double()
    if len(is_of) < 2:
        return _Fitted(lambda rows: is_of.sum(0).expand(rows.shape[0], -1))
    fitted, size = _fit(model, rows, y)
    return _Fitted(
        lambda rows: torch.from_numpy(fitted.predict_proba(rows)).double() @ is_of, size
    )


def _regress(model: Any, rows: Any, y: Tensor) -> _Fitted:
    # Trees add up in float32, which extreme units would not survive.
    is_known, (wanted, mean, unit) = ~y.isnan(), standardise(y)
    if is_known.sum() < 2:
        return _Fitted(lambda rows: mean.expand(rows.shape[0], 1))
    fitted, size = _fit(model, rows[is_known.numpy()], wanted[is_known])
    return _Fitted(
        lambda rows: mean + unit * torch.from_numpy(fitted.predict(rows))[:, None], size
    )


def _fit(model: Any, rows: Any, y: Tensor) -> tuple[Any, int]:
    """A fitted copy, and the count of its coefficients or of its trees' nodes."""
    from sklearn.base import clone
    from sklearn.exceptions import ConvergenceWarning

    # A fit that stops early is a candidate like the others.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = clone(model).fit(rows, y.numpy())
    if hasattr(model, "coef_"):
        return model, model.coef_.size + model.intercept_.size
    return model, sum(len(tree.nodes) for trees in model._predictors for tree in trees)
