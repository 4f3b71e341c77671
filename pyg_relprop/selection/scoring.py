"""The metric that ranks settings and fills tables: one of ours, or a user's function."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Metric
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.metrics.measures import are_logits
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.selection import metrics
from pyg_relprop.utils.checks import check_choice

MetricLike: TypeAlias = str | Callable[..., float]
_ORDER = "A metric is called as metric(scores, y), with scores of shape [n, classes]."


# Functions of scikit-learn that ours equal. Ours also skip unknown labels.
_THEIRS = {
    "roc_auc_score": "roc_auc",
    "average_precision_score": "average_precision",
    "log_loss": "log_loss",
    "r2_score": "r2",
    "mean_absolute_error": "mae",
    "root_mean_squared_error": "rmse",
}


def resolve_metrics(given: MetricLike | Iterable[MetricLike]) -> list[Metric]:
    """Functions that share a name are numbered."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()]
    items = given if isinstance(given, Iterable) else [given]
    resolved, seen = [], Counter[str]()
    for metric in map(resolve_metric, items):
        seen[metric.name] += 1
        if (count := seen[metric.name]) == 1:
            resolved.append(metric)
        elif metric.is_users:
            resolved.append(replace(metric, name=f"{metric.name} {count}"))
    if not resolved:
        raise ValueError(f"No metric is given. Choose from: {', '.join(METRICS)}.")
    if len({metric.of_values for metric in resolved if not metric.is_users}) > 1:
        raise ValueError(
            "r2, mae and rmse score numbers, and the other metrics score classes. Name "
            "metrics of one kind."
        )
    return resolved


def resolve_metric(metric: MetricLike) -> Metric:
    if not callable(metric):
        return METRICS[check_choice("metric", metric, METRICS)]
    name = getattr(metric, "__name__", "score")
    if name in METRICS and metric is getattr(metrics, name, None):
        return METRICS[name]
    if hasattr(metric, "_score_func"):
        raise TypeError(
            "A scorer of scikit-learn needs an estimator. Pass its function, such as "
            "f1_score, or one that is called as metric(scores, y)."
        )
    if _arguments(metric)[:1] in (["y_true"], ["y1"], ["labels_true"]):
        return _from_scikit_learn(metric)
    is_lower = bool(getattr(metric, "lower_is_better", False))
    measure = partial(_call_own, metric)
    return Metric(name, measure, needs_scores=True, lower_is_better=is_lower)


def _arguments(function: Callable[..., float]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return []


def _call_own(function: Callable[..., float], scores: Tensor, truth: Labels) -> float:
    try:
        return float(function(truth.shaped(scores), truth.y))
    except Exception as error:
        error.add_note(_ORDER)
        raise


def _from_scikit_learn(function: Callable[..., float]) -> Metric:
    """Such a function takes the labels first, and then scores or predicted classes."""
    inner = getattr(function, "func", function)
    name = getattr(inner, "__name__", "score")
    is_theirs = getattr(inner, "__module__", "").startswith("sklearn.")
    if is_theirs and function is inner and name in _THEIRS:
        return METRICS[_THEIRS[name]]
    is_loss = name.endswith(("_loss", "_error", "_deviance"))
    ranks_nodes = _arguments(function)[1:2] in (["y_score"], ["y_prob"], ["y_proba"])

    def measure(scores: Tensor, truth: Labels) -> float:
        if truth.multilabel and not truth.given.all():
            raise ValueError(
                f"{name} cannot skip unknown tasks. Choose from: {', '.join(METRICS)}."
            )
        scores, y = scores.detach().cpu(), truth.y.cpu()
        if isinstance(truth, Values):
            said = truth.shaped(scores)
        elif truth.multilabel:
            y, said = (y > 0.5).long(), scores if ranks_nodes else (scores > 0.5).long()
        elif ranks_nodes:
            said = scores.double().softmax(1) if are_logits(scores, False) else scores
            said = said[:, 1] if said.size(1) == 2 else said
        else:
            said = scores.argmax(1)
        return float(function(y.numpy(), said.numpy()))

    return Metric(
        name,
        measure,
        ranks_nodes=ranks_nodes,
        needs_scores=True,
        of_values=is_theirs and inner.__module__.endswith("._regression"),
        lower_is_better=getattr(function, "lower_is_better", is_theirs and is_loss),
    )


def over_ranks(metric: Metric, ranks: Ranks) -> Metric:
    """The metric on the nodes of all ranks. Few metrics add up, so all get all scores."""

    def measure(scores: Tensor, truth: Labels) -> float:
        parts = ranks.gather((scores.cpu(), truth.target.cpu()))
        scores, target = map(torch.cat, zip(*parts, strict=True))
        whole = replace(truth, index=torch.arange(len(target)), target=target)
        return metric.measure(scores, whole)

    return replace(metric, measure=measure)
