"""Learners that fit nothing: an operator spreads what the last round, or a base model, says."""

from collections.abc import Callable
from dataclasses import field, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import EVERY_PREDICTION, Learner, Need, Predict
from pyg_relprop.auto.learners.projection import projection_of
from pyg_relprop.core.labels import Values
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.utils.records import record


@record("spreading")
class Spreading(Learner):
    """The ``constants`` are the keyword arguments of its ``operator``."""

    operator: str = ""
    constants: dict[str, Any] = field(default_factory=dict)

    @property
    def needs(self) -> Need:
        return _OPERATORS[self.operator][1]

    def cost(self, budget: Budget) -> float:
        return budget.passes(self.constants.get("steps", 0))

    def predictor(self, inputs: Inputs) -> Predict:
        return _OPERATORS[self.operator][0](inputs, **self.constants)


def _odds(inputs: Inputs, alike: float) -> Predict:
    """Each neighbour's prediction multiplies a node's odds, as in belief propagation.

    ``alike`` is the chance that a link is there because its ends are alike.
    """
    graph, target, last = inputs.graph, inputs.target, inputs.last
    if last.top is not None:
        return _odds_of_top(inputs, alike)
    messages = allocate_like(last.predictions)
    for part in row_chunks(len(messages), graph.device):
        expected = target.baseline.lerp(last.predictions[part], alike)
        messages[part] = target.log_odds(expected)
    if inputs.labels.are_spread:
        messages -= messages.mean(0)
    return partial(graph.sum, target.narrow(messages), side=graph.links)


def _odds_of_top(inputs: Inputs, alike: float) -> Predict:
    """Each message is taken less that of a class without a chance, so it stays sparse."""
    graph, top = inputs.graph, inputs.last.top
    assert top is not None
    odds = alike / (1 - alike) / inputs.target.baseline
    votes = replace(top, values=allocate_like(top.values))
    for part in row_chunks(len(top.values), odds.device):
        votes.values[part] = (odds[top.columns[part].int()] * top.values[part]).log1p()
    usual = votes.column_means() * inputs.labels.are_spread

    def predict(nodes: Nodes) -> Tensor:
        links = graph.predicted.columns(graph.links).take_rows(nodes.numbers)
        found = votes.after(links).addcmul_(links.degree(usual.dtype), usual, value=-1)
        return found.sub_(found.mean(1, keepdim=True))[:, None]

    return predict


def _opposite(inputs: Inputs) -> Predict:
    """The opposite of the predictions for a node's neighbours."""
    return lambda nodes: inputs.graph.step(inputs.last.centred, nodes).neg_()


def _cosine(inputs: Inputs) -> Predict:
    """The predictions for other nodes with the same neighbours."""
    graph, cosine, centred = inputs.graph, inputs.graph.spectrum, inputs.last.centred

    def predict(nodes: Nodes) -> Tensor:
        spread = partial(cosine.between, graph.predicted, targets=nodes)
        echo = nodes.of_predicted(centred), nodes.of_graph(cosine.diagonal)[..., None]
        return graph.by_columns(spread, centred, nodes).addcmul_(*echo, value=-1)

    return predict


def _projection(inputs: Inputs, **ridge: float) -> Predict:
    """The predictions for other nodes with such features, labelled or not."""
    projection, centred = projection_of(inputs, **ridge), inputs.last.centred
    fitted = projection.fit(centred)

    def predict(nodes: Nodes) -> Tensor:
        echo = nodes.of_predicted(centred), nodes.of_predicted(projection.leverage)
        return fitted(nodes).addcmul_(*echo, value=-1)

    return predict


def _smoothed_projection(
    inputs: Inputs, restart: float, steps: int, **ridge: float
) -> Predict:
    """The same, smoothed over the links as in APPNP."""
    graph, project = inputs.graph, _projection(inputs, **ridge)
    return lambda nodes: graph.smooth(project(graph.predicted), nodes, restart, steps)


def _pseudo_labels(
    inputs: Inputs,
    share: float,
    restart: float,
    steps: int,
    strength: float,
    short_rows: float,
) -> Predict:
    """Self-training (Li et al. 2018): a ridge regression on the smoothed features of the
    nodes that are surest of each class. They are up to a ``share`` of all nodes."""
    logits = inputs.target.logits(inputs.last.predictions)
    best, second = logits.topk(2).values.split(1, dim=2)
    margins = (logits - second) * (logits == best)
    lead, nodes = margins.topk(max(int(share * len(logits) / logits.size(2)), 1), dim=0)
    marks = normalize(logits.zero_().scatter_(0, nodes, lead.sign()), p=1, dim=0)
    centred = inputs.target.narrow(marks.sub_(marks.mean(2, keepdim=True)) * len(marks))
    return projection_of(inputs, strength, short_rows, restart, steps).fit(centred)


def _unexplained(inputs: Inputs, least_variance: float, **ridge: float) -> Predict:
    """A node's features predict the classes around it, with some variance. What its other
    neighbours leave unexplained is a message to this one.

    ``least_variance`` is a share of the mean, so that no neighbour is believed without limit.
    """
    graph = inputs.graph
    centred = inputs.last.centred
    fit = projection_of(inputs, **ridge).fit
    around = graph.mean(centred, graph.predicted)
    messages = fit(around)(graph.predicted).sub_(around)
    squares = messages.norm(dim=2, keepdim=True).square_() / messages.size(2)
    variance = fit(squares)(graph.predicted).clamp_(min=0)
    variance += least_variance * variance.mean() + 1e-20
    degree = graph.predicted.of_graph(graph.links.degree(torch.float32))[..., None]
    messages /= variance
    shares = 1 / (variance * degree).clamp(min=1e-20)  # Of one neighbour in a message.
    return lambda nodes: graph.mean(messages, nodes).addcmul_(
        nodes.of_predicted(centred), graph.mean(shares, nodes)
    )


def _residuals(
    inputs: Inputs, reads: tuple[str, ...], steps: int, caution: float, gain: float
) -> Predict:
    """The first model in use that it ``reads``, plus that model's mean error along a
    damped walk, as in Correct and Smooth.

    Where less than the share ``caution`` of the mean mass arrives, the correction fades.
    The errors are those at labels that the model has seen, and so need a ``gain``.
    """
    labels, outputs = inputs.labels, inputs.last.outputs
    residuals, model = labels.centred(), labels.means.new_zeros(())
    for name in [name for name in reads if name in outputs][:1]:
        said = labels.nodes.of_predicted(outputs[name]) * labels.visible
        said *= labels.truth().given[:, None]
        slope = (said * residuals).sum(0) / (said.square().sum(0) + 1e-9)
        residuals, model = residuals - slope * said, slope * outputs[name]
    walkers = labels.walkers(residuals, inputs.graph)
    sums, mass = (walker.walk_to(steps) for walker in walkers)
    sums.mul_(gain).div_(mass + caution * mass.mean(0) + 1e-20).add_(model)
    return lambda nodes: sums[nodes.places]


def _base(inputs: Inputs, floor: float) -> Predict:
    """What the user's own model says, if it has not seen the training labels."""
    target, base = inputs.target, inputs.description.base
    assert base is not None

    def predict(nodes: Nodes) -> Tensor:
        said = nodes.of_graph(base)[:, target.columns]
        if target.is_numeric:
            values = Values(nodes.numbers, said, len(base), target.width)
            found = target.encode(values).rows
        else:
            found = target.log_odds(target.predictions(said), floor)
        return found.nan_to_num_()[:, None].repeat(1, inputs.labels.num_folds, 1)

    return predict


_OVER_LINKS = EVERY_PREDICTION | Need.LINKS
_OVER_FEATURES = EVERY_PREDICTION | Need.FEATURES | Need.MANY_NODES
_OPERATORS: dict[str, tuple[Callable[..., Predict], Need]] = {
    "odds": (_odds, Need.PREDICTIONS | Need.LINKS),
    "opposite": (_opposite, _OVER_LINKS),
    "cosine": (_cosine, _OVER_LINKS | Need.MANY_NODES | Need.SPECTRUM),
    "projection": (_projection, _OVER_FEATURES),
    "smoothed projection": (_smoothed_projection, _OVER_FEATURES | Need.LINKS),
    "pseudo-labels": (_pseudo_labels, _OVER_FEATURES | Need.LINKS),
    "unexplained": (_unexplained, _OVER_FEATURES | Need.LINKS),
    "residuals": (_residuals, _OVER_LINKS | Need.FEATURES | Need.LABELS),
    "base": (_base, Need.BASE),
}
