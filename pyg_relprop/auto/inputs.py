"""What a base learner is given. Most arrays are ``[nodes, folds, columns]``."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.structure import Structure, Walker
from pyg_relprop.auto.targets import Target, Truth
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.seeding import random_subset

HALF_RELIABLE = 10  # With so many labels, a column's outputs count half.


class FoldedLabels:
    """The training labels as each fold sees them. They are numbered among the predicted nodes.

    In the fold that hides its label, a ``held`` node is like any unlabelled one. Its
    predictions there are out-of-fold, and show how far they can be trusted.

    Attributes:
        are_spread: Whether they pass over the links, or are only fitted.
        visible: ``[labels, folds, 1]``, 1 where a fold sees a label and else 0.
        held_fold: For each held-out node, the fold that hides it.
    """

    def __init__(
        self, folds: Folds, target: Target, predicted: Nodes, are_spread: bool
    ) -> None:
        self.all, self.target, self.folds = folds.labels, target, folds
        self.are_spread = are_spread
        self.is_held, self.num_folds = folds.held_in >= 0, folds.hidden.size(1)
        held = self.is_held.nonzero()[:, 0]
        self.held_fold, self.held_truth = folds.held_in[held], self.truth(held)
        self.nodes = predicted.subset(self.all.index)
        self.held = self.nodes.subset(held)
        self.visible = (~folds.hidden).float()[..., None]

    @cached_property
    def precise_truth(self) -> Truth:
        return self.held_truth.precise()

    def truth(self, part: Tensor | slice = slice(None)) -> Truth:
        return self.target.encode(self.all.subset(part))

    def sample(self, count: int) -> Tensor:
        """The places of the held-out labels and of about ``count`` random ones."""
        if count >= len(self.all):
            return torch.arange(len(self.all), device=self.all.device)
        is_used = self.is_held.clone()
        is_used[random_subset("ridge", len(is_used), count, self.all.device)] = True
        return is_used.nonzero()[:, 0]

    @kept
    def hidden_in_sample(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """On the CPU: which labels of a :meth:`sample` any fold hides, ``[folds, those]``
        that marks each fold's, and those labels less the first fold's mean."""
        used = self.sample(count)
        hidden = self.folds.hidden[used].cpu()
        is_hidden = hidden.any(1)
        places = used[is_hidden.nonzero()[:, 0].to(used.device)]
        truth = self.target.emphasised(self.truth(places).rows - self.means[0])
        return is_hidden, hidden[is_hidden].T, truth.cpu()

    def centred(self, part: Tensor | slice = slice(None)) -> Tensor:
        """``[labels, folds, columns]``: less each fold's mean, and 0 where hidden."""
        centred = self.truth(part).rows[:, None] - self.means
        return self.target.emphasised(centred).mul_(self.visible[part])

    @cached_property
    def all_centred(self) -> Tensor:
        """One copy for all learners, which must not change it."""
        return self.centred()

    @cached_property
    def means(self) -> Tensor:
        """``[folds, columns]``. The mean of all would tell a fold which class it hides."""
        visible = self.visible[..., 0]
        parts = row_chunks(len(visible), visible.device)
        sums = torch.stack([visible[part].T @ self.truth(part).rows for part in parts])
        return sums.sum(0) / self.visible.sum(0).clamp(min=1)

    @cached_property
    def reliability(self) -> Tensor | float:
        """Of the outputs for each task or column of values, which share their weights.

        It is lower for a column with fewer labels than the others. If its labels are all
        alike it is 0, since the outputs are then little but rounding errors.
        """
        if not self.target.are_independent:
            return 1.0
        known, counts = self.all.target, self.all.given.sum(0).float()
        lowest = known.nan_to_num(torch.inf).amin(0)
        highest = known.nan_to_num(-torch.inf).amax(0)
        shares = counts / (counts + HALF_RELIABLE)
        return (shares / shares.max()).where(lowest < highest, 0)

    def scatter(self, rows: Tensor) -> Tensor:
        """From the labelled nodes to all predicted ones, with zeros for the others."""
        return self.all.scatter(rows.flatten(1)).unflatten(1, rows.shape[1:])

    def walkers(self, rows: Tensor, graph: Structure) -> list[Walker]:
        """Of ``[labels, folds, columns]``, and of the mass of the labels that are seen."""
        walkers = [Walker(graph, self.scatter(start)) for start in (rows, self.visible)]
        for walker in walkers:
            walker.total.zero_()  # A node's own row does not count.
        return walkers

    def clamp(self, predictions: Tensor, nodes: Nodes) -> Tensor:
        """Writes the labels that each fold sees over its predictions of some nodes, in place."""
        if not self.are_spread:
            return predictions
        places, labels = self.nodes.places, self.sample(len(self.all))
        if len(nodes) < self.all.num_nodes:
            places, labels = nodes.find(self.nodes)
        for part in row_chunks(len(labels), labels.device):
            index, (rows, given) = places[part], self.truth(labels[part])
            is_seen = (self.visible[labels[part]] > 0) & given[:, None]
            predictions[index] = torch.where(is_seen, rows[:, None], predictions[index])
        return predictions

    def held_in(self, nodes: Nodes) -> tuple[Tensor, Tensor]:
        """The index of the out-of-fold rows, in values for ``nodes`` that hold them all."""
        return torch.searchsorted(nodes.places, self.held.places), self.held_fold


class ScreeningSample:
    """The nodes on which a learner is tried before it predicts all: the held-out nodes and
    ``count`` others. On a small graph that is every node."""

    def __init__(self, predicted: Nodes, labels: FoldedLabels, count: int) -> None:
        is_in = mask_of(predicted.sample("probe", count).places, len(predicted))
        is_in[labels.held.places] = True
        is_all = count >= len(predicted) or is_in.all()
        self.nodes = predicted if is_all else predicted.subset(is_in)
        self.out_of_fold, self._labels = labels.held_in(self.nodes), labels
        unseen = 1 - self.nodes.of_predicted(labels.scatter(labels.visible)).flatten()
        self._shares = unseen / unseen.sum().clamp(min=1)

    def unit_scale(self, values: Tensor) -> Tensor:
        """The factor that gives its values a mean square of 1 where no label is seen,
        times each column's reliability."""
        squares = self._labels.target.pool(self._shares @ values.square().flatten(0, 1))
        return (squares + 1e-12).rsqrt() * self._labels.reliability


@dataclass(frozen=True, eq=False)
class LastRound:
    """What a round hands on. It caches what the learners of the next one share.

    Attributes:
        predictions: ``[predicted, folds, columns]``, with the labels that each fold sees.
        out_of_fold: ``[held, columns]``.
        outputs: As the predictions, for each learner in use that reads none.
        scales: The factors that those outputs have been given.
        top: If a node keeps only a few classes, it stands in for the predictions.
    """

    predictions: Tensor
    labels: FoldedLabels
    out_of_fold: Tensor
    outputs: Mapping[str, Tensor] = field(default_factory=dict)
    scales: Mapping[str, Tensor] = field(default_factory=dict)
    top: TopEntries | None = None

    @classmethod
    def before_any(cls, labels: FoldedLabels) -> "LastRound":
        baseline = labels.target.baseline
        everywhere = baseline.expand(labels.all.num_nodes, labels.num_folds, -1)
        return cls(everywhere, labels, baseline.expand(len(labels.held), -1))

    @cached_property
    def centre(self) -> Tensor:
        """The mean prediction. A graph without labels may be all of one class, so there the
        baseline serves."""
        if not self.labels.are_spread:
            return self.labels.target.baseline
        return self.predictions.mean(0) if self.top is None else self.top.column_means()

    @cached_property
    def centred(self) -> Tensor:
        return self.labels.target.emphasised(self.predictions - self.centre)

    @cached_property
    def residuals(self) -> Tensor:
        """``[held, columns]``: the labels less the out-of-fold predictions."""
        truth = self.labels.held_truth
        return (truth.rows - self.out_of_fold) * truth.given


@dataclass(frozen=True, eq=False)
class Inputs:
    """Only a fit may read the ``budget``, or a node's scores would depend on its batch.

    Attributes:
        falls_back: The held-out nodes lack features too seldom to teach about nodes that do,
            so those get a stacker of the links alone.
        cache: The work of the learners that read every label. All stacks and passes of a
            call share it.
    """

    description: Description
    budget: Budget
    falls_back: bool
    cache: dict[object, Any]
    last: LastRound

    @property
    def graph(self) -> Structure:
        return self.description.graph

    @property
    def labels(self) -> FoldedLabels:
        return self.last.labels

    @property
    def target(self) -> Target:
        return self.labels.target

    @cached_property
    def sample(self) -> ScreeningSample:
        return ScreeningSample(self.graph.predicted, self.labels, self.budget.sampled)

    @cached_property
    def precise_constants(self) -> tuple[Tensor, Tensor]:
        """The held-out nodes' hubness and the baseline's logits, in float64 on the CPU."""
        hubness = self.labels.held.of_predicted(self.description.hubness)
        logits = self.target.logits(self.target.baseline)
        return hubness.cpu().double(), logits.cpu().double()

    def first_round(self, folds: Folds | None = None) -> Self:
        """With nothing cached of any round, and perhaps with other ``folds``."""
        labels, nodes = self.labels, self.graph.predicted
        if folds is not None:
            labels = FoldedLabels(folds, self.target, nodes, labels.are_spread)
        return replace(self, last=LastRound.before_any(labels))
