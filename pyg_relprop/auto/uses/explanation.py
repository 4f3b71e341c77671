"""Reads an ``Explanation`` from a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from pyg_relprop.auto.explanation import (
    OF_CLASSES,
    OF_VALUES,
    Explanation,
    columns_table,
    held_out_table,
)
from pyg_relprop.auto.learners.base import Source
from pyg_relprop.auto.metapaths.learners import AlongPaths
from pyg_relprop.auto.model import Training
from pyg_relprop.auto.uses.importance import column_importance
from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.metrics.named import METRICS

if TYPE_CHECKING:
    import pandas

_FEWEST_HELD = 6


def explain(training: Training, scores: Tensor) -> Explanation:
    """``scores`` are those of the ``training``, as users get them."""
    import pandas

    is_numeric = isinstance(training.problem.train, Values)
    metrics, name = (OF_VALUES, "column") if is_numeric else (OF_CLASSES, "class")
    count = _correlations if is_numeric else _link_shares
    pattern = pandas.DataFrame(
        count(training.scores, training.problem.graph.outgoing).cpu().numpy()
    )
    found, rises = _held_out_by_source(training)
    marks = {k: {m: _mark(m, *pair) for m in metrics} for k, pair in found.items()}
    return Explanation(
        scores,
        _evidence(training),
        pattern.rename_axis(index=f"from {name}", columns=f"to {name}"),
        training.model.stack.smoothing,
        held_out_table(marks, metrics),
        columns_table(rises),
    )


def _evidence(training: Training) -> "pandas.DataFrame":
    import pandas

    rows = {}
    if (stacking := training.stacking) is not None:
        weights, inputs = (
            training.model.stack.rounds[-1].stacker.weights,
            stacking.inputs,
        )
        tried = [
            (
                trial.fitted.learner,
                inputs.target.score_alone(trial.held, inputs.labels.held_truth),
            )
            for trial in stacking.table.values()
        ]
        for learner, alone in (*stacking.runners_up, *tried):
            weight = stacking.belief * weights.get(learner.name, 0)
            rows[learner.name] = weight, alone, learner.source.value
    columns = ["weight", "accuracy_alone", "source"]
    table = pandas.DataFrame(list(rows.values()), list(rows), columns).rename_axis(
        "evidence"
    )
    table.insert(1, "share", table["weight"] / (table["weight"].sum() or 1))
    return table.sort_values(columns[:2], ascending=False)


def _held_out_by_source(
    training: Training,
) -> tuple[dict[str, tuple[Tensor, Labels]], dict[object, tuple[float, float]]]:
    """Out-of-fold scores with the links, the features and both, and the columns' importance."""
    stacking, given = training.stacking, training.problem.features
    if stacking is None or len(stacking.inputs.labels.held) < _FEWEST_HELD:
        return {}, {}
    both = training.held_out()
    has_features = bool(given.blocks and stacking.inputs.description.embedded.size(1))
    if not has_features and not given.edge_blocks:
        return {"links": both}, {}
    # The predictions that later rounds spread have seen the features.
    learners = [trial.fitted.learner for trial in stacking.table.values()]
    first = [own for own in learners if not own.is_renewed]
    of_links = [
        own.name
        for own in first
        if own.source is Source.LINKS
        and not (given.edge_blocks and isinstance(own, AlongPaths))
    ]
    in_use = [
        own
        for own in learners
        if own.name in training.model.stack.rounds[-1].stacker.weights
    ]
    uses_features = given.edge_blocks or any(
        own.source is not Source.LINKS for own in in_use
    )
    found = {
        "links": training.held_out(of_links) if uses_features and of_links else both
    }
    if not has_features:
        return found | {"both": both}, {}
    rises, curves = column_importance(replace(stacking.inputs))
    of_features = [own.name for own in first if own.source is Source.FEATURES]
    found["features"] = training.held_out(of_features, curves=curves)
    return found | {"both": both}, rises


def _mark(metric: str, scores: Tensor, labels: Labels) -> float:
    try:
        return METRICS[metric].measure(scores, labels)
    except ValueError:  # Labels that are all alike cannot be ranked.
        return 0.5


def _link_shares(scores: Tensor, links: Csr) -> Tensor:
    counts = scores.T @ links.matmul(scores)
    return (counts / counts.sum(1, keepdim=True)).nan_to_num()


def _correlations(scores: Tensor, links: Csr) -> Tensor:
    """Between the values at the two ends of the links."""
    values, width = scores - scores.mean(0), scores.size(1)
    values /= values.abs().amax(0).where(values.any(0), 1)
    powers = torch.cat([values[:, :1] ** 0, values, values**2], dim=1)
    # Over the links, the mean of each power at the source times each at the target.
    means = powers.T @ links.matmul(powers)
    means /= float(means[0, 0])
    plain, squared = slice(1, width + 1), slice(width + 1, None)
    source, target = means[plain, :1], means[:1, plain]
    spreads = (means[squared, :1] - source**2) * (means[:1, squared] - target**2)
    covariances = means[plain, plain] - source * target
    return (covariances * spreads.rsqrt()).nan_to_num(0, 0, 0)
