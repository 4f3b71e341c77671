"""What a base learner is given. Most arrays are ``[nodes, folds, columns]``."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.structure import Structure, Walker, inverse_degree
from pyg_relprop.auto.targets import Target, Truth
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.utils.seeding import random_subset


class FoldedLabels:
    """The training labels as each fold sees them. They are numbered among the predicted nodes.

    In the fold that hides its label, a ``held`` node is like any unlabelled one. Its
    predictions there are out-of-fold, and show how far they can be trusted.

    Attributes:
        are_spread: Whether they pass over the links, or are only fitted.
        visible: ``[labels, folds, 1]``, 1 where a fold sees a label and else 0.
        held_fold: For each held node, the fold that hides it.
    """

    def __init__(
        self, folds: Folds, target: Target, predicted: Nodes, are_spread: bool = True
    ) -> None:
        self.all, self.target, self.folds = folds.labels, target, folds
        self.are_spread = are_spread
        self.is_held, self.num_folds = folds.held_in >= 0, folds.hidden.size(1)
        self.held_fold = folds.held_in[self.is_held]
        self.held_truth = self.truth(self.is_held)
        self.nodes = predicted.subset(self.all.index)
        self.held = self.nodes.subset(self.is_held)
        self.visible = (~folds.hidden).float()[..., None]

    def truth(self, part: Tensor | slice = slice(None)) -> Truth:
        return self.target.encode(self.all.subset(part))

    def sample(self, count: int) -> Tensor:
        """The places of the held labels and of about ``count`` random ones."""
        is_used = self.is_held.clone()
        is_used[random_subset("ridge", len(is_used), count, self.all.device)] = True
        return is_used.nonzero()[:, 0]

    def centred(self, part: Tensor | slice = slice(None)) -> Tensor:
        """``[labels, folds, columns]``: less each fold's mean, and 0 where hidden."""
        centred = self.truth(part).rows[:, None] - self.means
        return self.target.emphasised(centred).mul_(self.visible[part])

    @cached_property
    def means(self) -> Tensor:
        """``[folds, columns]``. The mean of all would tell a fold which class it hides."""
        visible = self.visible[..., 0]
        parts = row_chunks(len(visible), visible.device)
        sums = torch.stack([visible[part].T @ self.truth(part).rows for part in parts])
        return sums.sum(0) / self.visible.sum(0).clamp(min=1)

    def scatter(self, rows: Tensor) -> Tensor:
        """From the labelled nodes to all predicted ones, with zeros for the others."""
        return self.all.scatter(rows.flatten(1)).unflatten(1, rows.shape[1:])

    def walkers(self, rows: Tensor, graph: Structure) -> list[Walker]:
        """Of ``[labels, folds, columns]``, and of the mass of the labels that are seen."""
        walkers = []
        for start in map(self.scatter, (rows, self.visible)):
            walkers.append(Walker(graph, start, start))
            start.zero_()  # A node's own row does not count.
        return walkers

    def clamp(self, predictions: Tensor, nodes: Nodes) -> Tensor:
        """Writes the labels that each fold sees over its predictions of some nodes, in place."""
        if not self.are_spread:
            return predictions
        places, own = nodes.find(self.nodes)
        for part in row_chunks(len(own), own.device):
            index, (rows, given) = places[part], self.truth(own[part])
            is_seen = (self.visible[own[part]] > 0) & given[:, None]
            predictions[index] = torch.where(is_seen, rows[:, None], predictions[index])
        return predictions

    def held_in(self, nodes: Nodes) -> tuple[Tensor, Tensor]:
        """The index of the out-of-fold rows, in values for ``nodes`` that hold them all."""
        return torch.searchsorted(nodes.places, self.held.places), self.held_fold


class ScreeningSample:
    """The nodes on which a learner is tried before it predicts all: the held nodes and
    ``count`` others. On a small graph that is every node."""

    def __init__(self, predicted: Nodes, labels: FoldedLabels, count: int) -> None:
        is_in = mask_of(predicted.sample("probe", count).places, len(predicted))
        is_in[labels.held.places] = True
        self.nodes = predicted if is_in.all() else predicted.subset(is_in)
        self.out_of_fold, self._pool = labels.held_in(self.nodes), labels.target.pool
        unseen = 1 - self.nodes.of_predicted(labels.scatter(labels.visible)).flatten()
        self._shares = unseen / unseen.sum().clamp(min=1)

    def unit_scale(self, values: Tensor) -> Tensor:
        """The factor that gives its values a mean square of 1 where no label is seen."""
        mean_square = self._pool(self._shares @ values.square().flatten(0, 1))
        return (mean_square + 1e-12).rsqrt()


@dataclass(frozen=True, eq=False)
class LastRound:
    """What a round hands on.

    Attributes:
        predictions: ``[predicted, folds, columns]``, with the labels that each fold sees.
            In a streamed stack they stay at the baseline, and ``likeliest`` stands in.
        out_of_fold: ``[held, columns]``.
        outputs: As the predictions, for each learner in use that reads none.
    """

    predictions: Tensor
    labels: FoldedLabels
    out_of_fold: Tensor
    outputs: Mapping[str, Tensor] = field(default_factory=dict)
    likeliest: TopEntries | None = None

    @classmethod
    def before_any(cls, labels: FoldedLabels) -> "LastRound":
        baseline = labels.target.baseline
        everywhere = baseline.expand(labels.all.num_nodes, labels.num_folds, -1)
        return cls(everywhere, labels, baseline.expand(len(labels.held), -1))

    @property
    def is_local(self) -> bool:
        """Without labels, no mean over the graph may count. It may be all of one class."""
        return not self.labels.are_spread

    @cached_property
    def centred_labels(self) -> Tensor:
        """The learners of a round share them."""
        return self.labels.centred()

    @cached_property
    def centred(self) -> Tensor:
        """The predictions less their mean over the nodes, or less the baseline."""
        target = self.labels.target
        usual = target.baseline if self.is_local else self.predictions.mean(0)
        return target.emphasised(self.predictions - usual)

    def centred_mean(self, graph: Structure, nodes: Nodes, side: Csr) -> Tensor:
        """The mean of the :attr:`centred` predictions over the neighbours of some nodes."""
        if self.likeliest is None:
            return graph.mean(self.centred, nodes, side)
        links = graph.predicted.columns(side).take_rows(nodes.numbers)
        sums = self.likeliest.after(links)
        sums.addcmul_(links.degree(sums.dtype), self._usual_likeliest, value=-1)
        means = sums.mul_(nodes.of_graph(inverse_degree(side)))
        return self.labels.target.emphasised(means[:, None])

    @cached_property
    def _usual_likeliest(self) -> Tensor:
        assert self.likeliest is not None
        return (
            self.labels.target.baseline
            if self.is_local
            else self.likeliest.column_means()
        )


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each learner gets its own copy, on which it may keep work until its last prediction.

    If it ``falls_back``, the held nodes lack features too seldom to teach about nodes
    that do, and those get a stacker of the links alone. All stacks of one call share the
    ``cache``.
    """

    description: Description
    labels: FoldedLabels
    last: LastRound
    falls_back: bool
    cache: dict[Any, Any]

    @property
    def graph(self) -> Structure:
        return self.description.graph

    @property
    def target(self) -> Target:
        return self.labels.target

    def fresh(self) -> Self:
        """A copy without any kept work, also of the last round."""
        return replace(self, last=replace(self.last))


@dataclass(frozen=True, eq=False)
class FitInputs(Inputs):
    budget: Budget
    sample: ScreeningSample

    @classmethod
    def of(cls, inputs: Inputs, budget: Budget) -> "FitInputs":
        sample = ScreeningSample(inputs.graph.predicted, inputs.labels, budget.sampled)
        return cls(**vars(inputs), budget=budget, sample=sample)

    @cached_property
    def residuals(self) -> Tensor:
        """``[held, columns]``: the labels less the last round's out-of-fold predictions."""
        truth = self.labels.held_truth
        return (truth.rows - self.last.out_of_fold) * truth.given
