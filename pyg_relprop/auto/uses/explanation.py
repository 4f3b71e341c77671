"""Reads an ``Explanation`` from a fit, with an additive model for the columns."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.description import features_of
from pyg_relprop.auto.explanation import (
    OF_CLASSES,
    OF_VALUES,
    Explanation,
    columns_table,
    held_out_table,
)
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Source
from pyg_relprop.auto.learners.trees import TableReader, TreeTable
from pyg_relprop.auto.metapaths.learners import PathRidge
from pyg_relprop.auto.situations import Situation
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.training import Training
from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Problem
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.ridge import Ridge
from pyg_relprop.metrics.named import METRICS

if TYPE_CHECKING:
    import pandas

_FEWEST_HELD = 6
_LACKING: dict[str, str] = {
    Situation.USUAL: "far fewer labels nearby",
    Situation.WITHOUT_LABELS: "no path to a label",
    Situation.WITHOUT_LINKS: "no links",
}
_COHORTS = {"time": "they are later", "groups": "they are in other groups"}
PARTS = 3
MOST_COLUMNS = 32  # Of a table too wide for its neighbours' values to be summarised.
KNOTS, MOST_TERMS = 6, 400  # For each curve, and in all.
STRENGTH = 10.0  # As if each knot had seen so many nodes without any effect.


def explain(
    training: Training, scores: Tensor, names: Sequence[Hashable]
) -> Explanation:
    """``scores`` are those of the ``training`` as users get them, under these ``names``."""
    import pandas

    is_numeric = isinstance(training.problem.train, Values)
    metrics, name = (OF_VALUES, "column") if is_numeric else (OF_CLASSES, "class")
    count = _correlations if is_numeric else _link_shares
    shares = count(training.scores, training.problem.graph.outgoing)
    pattern = pandas.DataFrame(shares.cpu().numpy(), names, names)
    held_out, rises = _held_out_scores(training, metrics)
    return Explanation(
        scores,
        _evidence(training),
        pattern.rename_axis(index=f"from {name}", columns=f"to {name}"),
        training.stacking.stack.smoothing if training.stacking else 0,
        held_out_table(held_out, metrics),
        columns_table(rises),
        _shift(training),
        _blend(training),
    )


def _blend(training: Training) -> str:
    if (blend := training.model.blend) is None:
        return ""
    plain, on_base, of_base = blend.shares
    return (
        f"The scores are {plain:.0%} from the stack without the base model, {on_base:.0%} from "
        f"a stack on its outputs, and {of_base:.0%} from that model. The tables describe the first."
    )


def _shift(training: Training) -> str:
    total = max(sum(int(marks.sum()) for marks in training.asked.values()), 1)
    cohorts, rates = training.problem.cohorts, training.model.missing_rates
    ways = [_COHORTS[name] for name in cohorts]
    for situation, stacking in training.fits.items():
        share = int(training.asked[situation].sum()) / total
        is_unlike = {
            Situation.USUAL: stacking.inputs.labels.folds.in_blocks and not cohorts,
            Situation.WITHOUT_LABELS: share > rates.unlike * rates.without_labels,
        }.get(Situation(situation), True)
        ways += [f"{share:.0%} of them have {_LACKING[situation]}"] * is_unlike
    ranges, problem = training.model.preprocessing.ranges, training.problem
    if ranges and ranges.drifted(problem.features, problem.train.index).any():
        ways.append("some of their columns lie outside the training range")
    if not ways:
        return ""
    return (
        f"The unlabelled nodes are unlike the labelled ones: {', and '.join(ways)}. The "
        "held-out scores are those of labelled nodes that were put in their situation."
    )


def _evidence(training: Training) -> "pandas.DataFrame":
    import pandas

    rows = {}
    if (stacking := training.stacking) is not None:
        for name, trial in stacking.table.items():
            weight = stacking.chance_of_real_signal * stacking.weights.get(name, 0)
            rows[name] = weight, trial.score(stacking.inputs), str(trial.learner.source)
    columns = ["weight", "accuracy_alone", "source"]
    table = pandas.DataFrame(list(rows.values()), list(rows), columns)
    table.index.name = "evidence"
    table.insert(1, "share", table["weight"] / (table["weight"].sum() or 1))
    return table.sort_values(columns[:2], ascending=False)


def _held_out_scores(
    training: Training, metrics: Sequence[str]
) -> tuple[dict[str, dict[str, float]], dict[object, list[float]]]:
    """Each situation counts as often as it occurs. The commonest gives the columns' importance."""
    counts = {
        name: max(int(training.asked[name].sum()), 1)
        for name, fit in training.fits.items()
        if len(fit.inputs.labels.held) >= _FEWEST_HELD
    }
    held_out: dict[str, dict[str, float]] = {}
    rises: dict[object, list[float]] = {}
    for name, count in counts.items():
        found, its_rises = _held_out_by_source(training.fits[name], training.problem)
        share, rises = count / sum(counts.values()), rises or its_rises
        for source, pair in found.items():
            row = held_out.setdefault(source, dict.fromkeys(metrics, 0.0))
            for metric in metrics:
                row[metric] += share * _score(metric, *pair)
    return held_out, rises


def _held_out_by_source(
    stacking: StackFit, problem: Problem
) -> tuple[dict[str, tuple[Tensor, Labels]], dict[object, list[float]]]:
    """Out-of-fold scores with the links, the features and both, and the columns' importance."""
    if problem.base and not problem.base.held_out:
        problem = replace(problem, base=None)
    given, held_out = features_of(problem), partial(stacking.held_out, problem.train)
    both = held_out([*stacking.weights])
    has_features = bool(given.blocks and stacking.inputs.description.embedded.size(1))
    if not has_features and not given.edge_blocks:
        return {"both" if problem.base else "links": both}, {}
    # The predictions that later rounds spread have seen the features.
    learners = [trial.learner for trial in stacking.table.values()]
    first = [learner for learner in learners if not learner.is_renewed]
    of_links = [
        learner.name
        for learner in first
        if learner.source is Source.LINKS
        and not (given.edge_blocks and isinstance(learner, PathRidge))
    ]
    sources = {stacking.table[name].learner.source for name in stacking.weights}
    uses_features = given.edge_blocks or sources - {Source.LINKS}
    found = {"links": held_out(of_links) if uses_features and of_links else both}
    if has_features and not of_links:
        baseline = stacking.inputs.target.baseline.expand(len(both[1]), -1)
        found["links"] = stacking.stack.scores(baseline, both[1]), both[1]
    if not has_features:
        return found | {"both": both}, {}
    rises, curves = column_importance(stacking.inputs)
    alone = [learner.name for learner in first if learner.source is Source.FEATURES]
    found["features"] = held_out(alone, curves=curves)
    return found | {"both": both}, rises


class Importance(NamedTuple):
    """``rises`` has for each column the rise in squared error if a node's own value is
    shuffled, and if its neighbours' are, as shares of the labels' variance. ``own_alone``
    is ``[held, columns]``, the out-of-fold output of the curves on own values alone."""

    rises: dict[object, list[float]]
    own_alone: Tensor


def column_importance(inputs: Inputs) -> Importance:
    """Each column gets a piecewise linear curve, so thresholds and windows are seen."""
    labels = inputs.labels
    reader = TableReader(TreeTable.fit(inputs), inputs.description)
    raw, held, truth = reader.raw, labels.held, labels.held_truth.rows
    part_of = labels.all.subset(labels.is_held).stratify(PARTS, 0).cpu()
    *around, degrees = (part.cpu() for part in reader.summaries(held))
    is_narrow, numbers = reader.table.centre is not None, held.numbers.cpu()
    targets = (truth - truth.mean(0)).cpu()
    own_alone, rises = torch.zeros_like(targets), dict[object, Tensor]()
    block = raw.block
    names: list[object] = [*(block.names or range(raw.width))]
    for column in (column for column in block.columns if column.how == "vectors"):
        places = {f"{column.name}: {part}" for part in column.parts}
        names = [column.name if name in places else name for name in names]
    for part in range(PARTS):
        is_seen = part_of != part
        count = raw.width if is_narrow else MOST_COLUMNS
        columns = raw.most_correlated(numbers[is_seen], targets[is_seen], count)
        own_cells = torch.from_numpy(raw.read(numbers, columns))
        cells = [own_cells, *around] if is_narrow else [own_cells]
        knots = min(max(MOST_TERMS // (len(cells) * len(columns)), 2), KNOTS)
        terms = torch.stack([_hats(values, knots) for values in cells], dim=1)
        rest = _hats(degrees, KNOTS).flatten(1)
        of_own, _ = _effects(terms[:, :1], rest[:, :0], targets, is_seen)
        own_alone[~is_seen] = of_own.sum((1, 2))
        effects, residuals = _effects(terms, rest, targets, is_seen)
        groups = torch.stack([effects[:, 0], effects[:, 1:].sum(1)], dim=2)
        groups -= groups.mean(0)
        # The mean over all shuffles, in closed form.
        found = 2 * (groups * (groups + residuals[:, None, None])).sum((0, 3))
        for name, pair in zip((names[place] for place in columns), found, strict=True):
            rises[name] = rises.get(name, 0) + pair
    variance = float(targets.square().sum()) + 1e-20
    shares = {name: (pair / variance).tolist() for name, pair in rises.items()}
    own_alone = own_alone.to(truth)
    size = inputs.target.pool(own_alone.square().mean(0)) + 1e-12
    return Importance(shares, own_alone * size.rsqrt())


def _hats(cells: Tensor, knots: int) -> Tensor:
    """``[nodes, columns, knots]``: centred hat functions of each column's ranks."""
    values = cells.T.nan_to_num(np.inf).contiguous()
    ordered, is_known = values.sort().values, ~cells.isnan()
    below = torch.searchsorted(ordered, values).T
    up_to = torch.searchsorted(ordered, values, right=True).T
    places = (knots - 1) * (below + up_to).float() / (2 * is_known.sum(0).clamp(min=1))
    distances = (places[..., None] - torch.arange(knots)).abs()
    hats = (1 - distances).clamp(min=0) * is_known[..., None]
    return hats - hats.mean(0)


def _effects(
    terms: Tensor, rest: Tensor, targets: Tensor, is_seen: Tensor
) -> tuple[Tensor, Tensor]:
    """For the unseen nodes, ``[nodes, kinds, columns, targets]`` and the residuals."""
    rows = torch.cat([terms.flatten(1), rest], dim=1)
    seen, wanted = rows[is_seen], targets[is_seen]
    moments = seen.T @ (wanted - wanted.mean(0))
    coefficients = Ridge(inner(seen, seen), rows).solve(moments, STRENGTH)
    curves = coefficients[: terms[0].numel()].unflatten(0, terms.shape[1:])
    effects = torch.einsum("ngck,gckt->ngct", terms[~is_seen], curves)
    return effects, targets[~is_seen] - rows[~is_seen] @ coefficients


def _score(metric: str, scores: Tensor, labels: Labels) -> float:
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
