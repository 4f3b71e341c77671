"""The third family: the last round's predictions, spread. They learn nothing themselves."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import Inputs, LastRound
from pyg_relprop.auto.learners.base import (
    EVERY_PREDICTION,
    Learner,
    Need,
    Source,
    State,
)
from pyg_relprop.auto.learners.projection import Projection, Regression
from pyg_relprop.auto.structure import Structure, capped_cosine
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record


@record
class LikeNeighbours(Learner):
    """Each neighbour's prediction multiplies a node's odds, as in belief propagation.

    ``alike`` is the chance that a link is there because its ends are alike. With fewer
    than ``fewest_labels``, it says what other learners do and only adds noise.
    """

    needs: ClassVar[Need] = EVERY_PREDICTION

    alike: float = 0.2
    fewest_labels: int = 1000

    def applies(self, budget: Budget) -> bool:
        return budget.labels >= self.fewest_labels

    def cost(self, budget: Budget) -> float:
        return budget.passes(0.1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        graph = inputs.graph
        return graph.sum(_messages(inputs, self.alike), nodes, graph.links)


@kept
def _messages(inputs: Inputs, alike: float) -> Tensor:
    target, last = inputs.target, inputs.last
    messages = allocate_like(last.predictions)
    for part in row_chunks(len(messages), messages.device):
        softened = target.baseline.lerp(last.predictions[part], alike)
        messages[part] = target.logits(softened)
    messages -= target.logits(target.baseline) if last.is_local else messages.mean(0)
    return target.narrow(messages)


@record
class LikeliestAround(LikeNeighbours):
    """The same, from the few classes that each neighbour keeps in a streamed stack."""

    needs: ClassVar[Need] = Need.PREDICTIONS

    def applies(self, budget: Budget) -> bool:
        return not budget.keeps_all_columns

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        graph, (votes, usual) = inputs.graph, _votes(inputs.last, self.alike)
        links = graph.predicted.columns(graph.links).take_rows(nodes.numbers)
        found = votes.after(links).addcmul_(links.degree(usual.dtype), usual, value=-1)
        return found.sub_(found.mean(1, keepdim=True))[:, None]


@kept
def _votes(last: LastRound, alike: float) -> tuple[TopEntries, Tensor]:
    """Each message less that of a class without a chance, and their mean."""
    assert last.likeliest is not None
    top, odds = last.likeliest, alike / (1 - alike) / last.labels.target.baseline
    votes = replace(top, values=allocate_like(top.values))
    for part in row_chunks(len(top.values), odds.device):
        votes.values[part] = (odds[top.columns[part].int()] * top.values[part]).log1p()
    return votes, torch.zeros_like(odds) if last.is_local else votes.column_means()


@record
class UnlikeNeighbours(Learner):
    """The opposite of the predictions for a node's neighbours."""

    needs: ClassVar[Need] = EVERY_PREDICTION

    def expected_weight(self, graph: Structure) -> float:
        return self.prior * max(-capped_cosine(graph).agreement, 0)

    def cost(self, budget: Budget) -> float:
        return budget.passes(0.1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        return inputs.graph.step(inputs.last.centred, nodes).neg_()


@record
class TwoStepsAway(Learner):
    """The predictions for other nodes with the same neighbours."""

    needs: ClassVar[Need] = EVERY_PREDICTION | Need.MANY_NODES | Need.SPECTRUM

    def cost(self, budget: Budget) -> float:
        return budget.passes(1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        graph, cosine = inputs.graph, capped_cosine(inputs.graph)
        centred = inputs.last.centred
        spread = partial(cosine.between, graph.predicted, targets=nodes)
        own = nodes.of_predicted(centred), nodes.of_graph(cosine.diagonal)[..., None]
        return graph.by_columns(spread, centred, nodes).addcmul_(*own, value=-1)


@record
class LookAlikes(Learner):
    """The predictions for other nodes with such features, labelled or not: a ridge
    regression over all nodes, whose ``strength`` is a share of the total variance."""

    needs: ClassVar[Need] = Need.FEATURES | EVERY_PREDICTION | Need.MANY_NODES
    source: ClassVar[Source] = Source.FEATURES

    strength: float = 0.003

    def cost(self, budget: Budget) -> float:
        return budget.dense(budget.array_bytes / 4 * budget.features)

    def projection(self, inputs: Inputs) -> Projection:
        levels = not inputs.target.is_numeric
        return _projection(inputs.description, levels, self.strength)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        projection, centred = self.projection(inputs), inputs.last.centred
        own = nodes.of_predicted(centred), nodes.of_predicted(projection.leverage)
        found = projection.predict(_regression(inputs.last, projection), nodes)
        return found.addcmul_(*own, value=-1)


@kept
def _regression(last: LastRound, projection: Projection) -> Regression:
    return projection.fit(last.centred)


@record
class LookAlikesNearby(LookAlikes):
    """The same, smoothed over the links as in APPNP."""

    source: ClassVar[Source] = Source.NEIGHBOURS

    restart: float = 0.2
    steps: int = 5

    def cost(self, budget: Budget) -> float:
        return 2 * super().cost(budget) + budget.passes(self.steps - 1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        everywhere = super().predict(state, inputs, inputs.graph.predicted)
        return inputs.graph.smooth(everywhere, nodes, self.restart, self.steps)


@record
class ExpectedByNeighbours(LookAlikes):
    """A node's features predict the classes around it, with some variance. What its other
    neighbours leave unexplained is a message to this one.

    ``least_variance`` is a share of the mean, so that no neighbour is believed without limit.
    """

    source: ClassVar[Source] = Source.NEIGHBOURS

    least_variance: float = 0.2

    def cost(self, budget: Budget) -> float:
        return 2 * super().cost(budget) + budget.passes(1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        graph, (messages, shares) = inputs.graph, _unexplained(inputs, self)
        own = nodes.of_predicted(inputs.last.centred), graph.mean(shares, nodes)
        return graph.mean(messages, nodes).addcmul_(*own)


@kept
def _unexplained(
    inputs: Inputs, learner: ExpectedByNeighbours
) -> tuple[Tensor, Tensor]:
    """Each node's message, and the share that one neighbour's prediction has in it."""
    graph, project = inputs.graph, learner.projection(inputs)
    around = graph.mean(inputs.last.centred, graph.predicted)
    missed = project(around).sub_(around)
    del around
    squares = missed.norm(dim=2, keepdim=True).square_() / missed.size(2)
    variance = project(squares).clamp_(min=0)
    variance += learner.least_variance * variance.mean() + 1e-20
    degree = graph.predicted.of_graph(graph.links.degree(torch.float32))[..., None]
    return missed.div_(variance), 1 / (variance * degree).clamp(min=1e-20)


@record
class NearbyResiduals(Learner):
    """The first model in use that it ``reads``, plus that model's mean error along a
    damped walk, as in Correct and Smooth. For classes it gains nothing.

    Attributes:
        caution: Of the mean mass. Where less arrives, the correction fades.
        gain: The errors are those at labels that the model has seen, and so too small.
    """

    needs: ClassVar[Need] = Need.FEATURES | Need.LABELS | EVERY_PREDICTION
    source: ClassVar[Source] = Source.NEIGHBOURS

    reads: tuple[str, ...] = ()
    length: int = 4
    caution: float = 0.2
    gain: float = 2.0

    def applies(self, budget: Budget) -> bool:
        return budget.features > 0 and budget.is_numeric

    def cost(self, budget: Budget) -> float:
        return budget.passes(self.length)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        labels, outputs = inputs.labels, inputs.last.outputs
        residuals, found = labels.centred(), labels.means.new_zeros(())
        for name in [name for name in self.reads if name in outputs][:1]:
            said = labels.nodes.of_predicted(outputs[name]) * labels.visible
            said *= labels.truth().given[:, None]
            slope = (said * residuals).sum(0) / (said.square().sum(0) + 1e-9)
            residuals = residuals - slope * said
            found = slope * nodes.of_predicted(outputs[name])
        walkers = labels.walkers(residuals, inputs.graph)
        sums, mass = (walker.walk_to(self.length) for walker in walkers)
        sums /= mass + self.caution * mass.mean(0) + 1e-20
        return nodes.of_predicted(sums) * self.gain + found


@kept
def _projection(description: Description, levels: bool, strength: float) -> Projection:
    return Projection(description, levels, strength)
