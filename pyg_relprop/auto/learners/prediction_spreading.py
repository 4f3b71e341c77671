"""The third family: the last round's predictions, spread. They learn nothing themselves."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import Inputs, LastRound, Size
from pyg_relprop.auto.learners.base import (
    EVERY_PREDICTION,
    Learner,
    Need,
    Source,
    State,
)
from pyg_relprop.auto.learners.linear_model import LinearModel
from pyg_relprop.auto.structure import Structure, capped_cosine
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.dense import inner_sum
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.ridge import Ridge
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.preprocessing.kernels import Normaliser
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

    def applies(self, size: Size) -> bool:
        return size.labels >= self.fewest_labels

    def cost(self, size: Size) -> float:
        return size.passes(0.1)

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

    def applies(self, size: Size) -> bool:
        return size.is_streamed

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

    def cost(self, size: Size) -> float:
        return size.passes(0.1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        return inputs.graph.step(inputs.last.centred, nodes).neg_()


@record
class TwoStepsAway(Learner):
    """The predictions for other nodes with the same neighbours."""

    needs: ClassVar[Need] = EVERY_PREDICTION | Need.MANY_NODES | Need.SPECTRUM

    def cost(self, size: Size) -> float:
        return size.passes(1)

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

    def cost(self, size: Size) -> float:
        return size.dense(size.array_bytes / 4 * size.features)

    def projection(self, inputs: Inputs) -> "Projection":
        levels = not inputs.target.is_numeric
        return _projection(inputs.description, levels, self.strength)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        projection, centred = self.projection(inputs), inputs.last.centred
        own = nodes.of_predicted(centred), nodes.of_predicted(projection.leverage)
        return projection(centred, nodes).addcmul_(*own, value=-1)


@record
class LookAlikesNearby(LookAlikes):
    """The same, smoothed over the links as in APPNP."""

    source: ClassVar[Source] = Source.NEIGHBOURS

    restart: float = 0.2
    steps: int = 5

    def cost(self, size: Size) -> float:
        return 2 * super().cost(size) + size.passes(self.steps - 1)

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

    def cost(self, size: Size) -> float:
        return 2 * super().cost(size) + size.passes(1)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        graph, centred = inputs.graph, inputs.last.centred
        project = self.projection(inputs)
        around = graph.mean(centred, graph.predicted)
        missed = project(around, graph.predicted).sub_(around)
        del around
        squares = missed.norm(dim=2, keepdim=True).square_() / missed.size(2)
        variance = project(squares, graph.predicted).clamp_(min=0)
        variance += self.least_variance * variance.mean() + 1e-20
        degree = graph.predicted.of_graph(graph.links.degree(torch.float32))[..., None]
        own_share = graph.mean(1 / (variance * degree).clamp(min=1e-20), nodes)
        messages = graph.mean(missed.div_(variance), nodes)
        return messages.addcmul_(nodes.of_predicted(centred), own_share)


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

    def applies(self, size: Size) -> bool:
        return size.features > 0 and size.is_numeric

    def cost(self, size: Size) -> float:
        return size.passes(self.length)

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


class Projection:
    """Gives the part of some values that a node's own features predict."""

    def __init__(self, description: Description, levels: bool, strength: float) -> None:
        self.embedded, self.nodes = description.embedded, description.graph.predicted
        typical = self._parts(description.typical)
        self.normaliser = Normaliser.fit(typical, levels=levels)
        rows = (self._rows(chunk) for _, chunk in self.nodes.chunks())
        gram = inner_sum((part, part) for part in rows)
        self.ridge = Ridge(gram, self.normaliser.scale)
        self.strength = strength * len(self.nodes)
        root = self.ridge.root_of_inverse(self.strength)
        whitened = (self._rows(chunk) @ root for _, chunk in self.nodes.chunks())
        lengths = [part.square().sum(1) for part in whitened]
        self.leverage = (torch.cat(lengths) + 1 / len(self.nodes))[:, None, None]

    def _parts(self, nodes: Nodes) -> list[Tensor]:
        return [nodes.of_graph(self.embedded)]

    def _rows(self, nodes: Nodes) -> Tensor:
        return self.normaliser(self._parts(nodes))

    def __call__(self, values: Tensor, nodes: Nodes) -> Tensor:
        """``values`` is ``[predicted, folds, columns]``."""
        flat = values.flatten(1)
        moments = flat.new_zeros(self.embedded.size(1), flat.size(1))
        for part, chunk in self.nodes.chunks():
            moments.addmm_(self._rows(chunk).T, flat[part])
        coefficients = self.ridge.solve(moments, self.strength)
        model = LinearModel(self.normaliser, None, coefficients[None])
        found = model.predict(self._parts, nodes)[:, 0].add_(flat.mean(0))
        return found.unflatten(1, values.shape[1:])


@kept
def _projection(description: Description, levels: bool, strength: float) -> Projection:
    return Projection(description, levels, strength)
