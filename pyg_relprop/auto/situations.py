"""What each node has at hand, and folds whose held-out nodes are in the same situation."""

from collections.abc import Container, Mapping
from dataclasses import replace
from enum import StrEnum
from functools import partial

import torch
from torch import Tensor

from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import FoldedLabels, Inputs, LastRound
from pyg_relprop.auto.structure import Structure
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import mask_of
from pyg_relprop.core.problem import Problem
from pyg_relprop.folds import blocks
from pyg_relprop.folds.stratified import Cut, Folds, pooled, stratified
from pyg_relprop.utils.records import record

UNLIKE = 2.0  # Nodes that lack something this much more often are unlike the others.
FEWEST_UNREACHED = 0.01  # Of the unlabelled nodes. Fewer are not worth a second fit.
SMALL_COMPONENT = 0.5  # With at most this share of the labels, one is hidden whole.


class Situation(StrEnum):
    """Each has its own stack. Without labels means without any in the component."""

    USUAL = "usual"
    WITHOUT_LABELS = "without labels"
    WITHOUT_LINKS = "without links"


@record("missing rates")
class MissingRates:
    """The shares of the training nodes that lacked features, links, or any other label.

    The usual stack has learned about nodes that lack these about as often. If it
    ``ignores_batch``, the shares in a graph without labels decide nothing.
    """

    without_features: float
    without_links: float
    without_labels: float
    unlike: float = UNLIKE
    ignores_batch: bool = False

    @classmethod
    def of(cls, problem: Problem, description: Description) -> "MissingRates":
        index = problem.train.index
        component = problem.graph.components[index]
        alone = int((component.bincount()[component] == 1).sum())
        return cls(
            _share(~description.has_features[index]),
            _share(_is_isolated(description.graph)[index]),
            # Few labels may miss small components by chance, and a second fit is slow.
            max((alone + 2) / len(index), FEWEST_UNREACHED / UNLIKE),
            ignores_batch=True,
        )

    def falls_back(self, problem: Problem, description: Description) -> bool:
        """Whether the nodes without features need a stacker of the links alone."""
        if self.ignores_batch and not problem.train:
            return self.without_features == 0
        lacks = ~description.graph.predicted.of_graph(description.has_features)
        return _share(lacks) > self.unlike * self.without_features

    def sort(self, problem: Problem, description: Description) -> dict[str, Tensor]:
        """Marks the nodes in each situation that occurs, among those with something to predict."""
        graph, labels = problem.graph, problem.train
        is_asked = is_reached(problem, description)
        is_asked[labels.index[labels.given.all(1)]] = False
        if graph.labelled_type is not None:
            is_asked &= mask_of(graph.labelled_type, graph.num_nodes)
        is_alone = is_asked & _is_isolated(description.graph) & description.has_features
        if labels or not self.ignores_batch:
            is_alone &= (
                is_alone.sum() > self.unlike * self.without_links * is_asked.sum()
            )
        is_far = is_asked & ~is_alone & ~graph.reached_from(labels.index)
        if labels:
            least = min(self.unlike * self.without_labels, 0.5)
            is_far &= is_far.sum() > least * is_asked.sum()
        marks = is_asked & ~is_alone & ~is_far, is_far, is_alone
        found = zip(Situation, marks, torch.stack(marks).any(1).tolist(), strict=True)
        return {situation.value: mask for situation, mask, occurs in found if occurs}


def worth_a_stack(
    marked: Mapping[str, Tensor], least_share: float
) -> dict[str, Tensor]:
    """The commonest first. A situation needs a share of the nodes without labels."""
    counts = {situation: int(marks.sum()) for situation, marks in marked.items()}
    least = least_share * counts.get(Situation.WITHOUT_LABELS, 0)
    ordered = dict(sorted(marked.items(), key=lambda pair: -counts[pair[0]]))
    return served_by([name for name in counts if counts[name] >= least], ordered)


def served_by(
    stacks: Container[str], marked: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """The nodes of a situation that has none of the ``stacks`` go to the one without labels."""
    served: dict[str, Tensor] = {}
    for situation, marks in marked.items():
        home = situation if situation in stacks else Situation.WITHOUT_LABELS.value
        served[home] = served.get(home, False) | marks
    return served


def is_reached(problem: Problem, description: Description) -> Tensor:
    """By a label, features or a base model. In a new graph, degrees alone tell something."""
    is_described = description.has_features
    if description.base is not None:
        is_described = is_described | ~description.base[:, 0].isnan()
    informed = torch.cat([problem.train.index, is_described.nonzero()[:, 0]])
    is_new_graph = problem.is_inductive or not problem.train
    return problem.graph.reached_from(informed) | is_new_graph


def folds_for(
    situation: str, problem: Problem, graph: Structure, is_asked: Tensor, cut: Cut
) -> Folds:
    """Numbered among the predicted nodes. ``is_asked`` marks the nodes of that situation."""
    index, labels = problem.train.index, among_predicted(graph, problem.train)
    cohorts = {name: ranks[index] for name, ranks in problem.cohorts.items()}
    time, groups = (_if_varied(cohorts.get(name)) for name in ("time", "groups"))
    if time is not None and groups is not None:  # A group is as late as its last node.
        latest = time.new_full((int(groups.max()) + 2,), -1)
        latest.scatter_reduce_(0, groups + 1, time, "amax")
        time = latest[groups + 1].where(groups >= 0, time)
    if time is not None and _if_varied(time) is not None:
        return pooled(partial(blocks.by_time, labels, time), cut)
    if groups is not None:
        return blocks.by_group(labels, groups.where(groups >= 0, -1 - index), cut)
    if situation == Situation.WITHOUT_LABELS:
        component = problem.graph.components[index]
        is_small = component.bincount()[component] <= SMALL_COMPONENT * len(index)
        regions = blocks.regions(problem.graph, index, cut)
        return blocks.by_group(labels, regions.where(~is_small, -component), cut)
    if situation == Situation.USUAL and _are_remote(is_asked, labels, graph):
        return blocks.by_group(labels, blocks.regions(problem.graph, index, cut), cut)
    return pooled(partial(stratified, labels), cut)


def as_seen_in(situation: str, inputs: Inputs, folds: Folds) -> Inputs:
    """For a first round, without what the nodes in a situation lack."""
    if situation == Situation.WITHOUT_LINKS:
        inputs = replace(inputs, description=inputs.description.unlinked)
    are_spread = situation == Situation.USUAL
    labels = FoldedLabels(folds, inputs.target, inputs.graph.predicted, are_spread)
    return replace(inputs, last=LastRound.before_any(labels))


def among_predicted(graph: Structure, labels: Labels) -> Labels:
    index = torch.searchsorted(graph.predicted.numbers, labels.index)
    return replace(labels, index=index, num_nodes=len(graph.predicted))


def _are_remote(is_asked: Tensor, labels: Labels, graph: Structure) -> bool:
    """Whether walks of one and two steps meet far fewer labels than from a labelled node."""
    nodes = graph.predicted
    marks = mask_of(labels.index, len(nodes)).float()[:, None, None]
    met = (graph.mean(marks, nodes) + graph.mean_two_steps_away(marks, nodes)).flatten()
    usual = met[labels.index]
    surely = usual.mean() - 3 * usual.std(correction=0) / len(usual) ** 0.5
    return bool(UNLIKE * met[nodes.of_graph(is_asked)].mean() < surely)


def _if_varied(ranks: Tensor | None) -> Tensor | None:
    return ranks if ranks is not None and ranks.min() < ranks.max() else None


def _is_isolated(graph: Structure) -> Tensor:
    return graph.links.ptr.diff() == 0


def _share(flags: Tensor) -> float:
    return int(flags.sum()) / max(len(flags), 1)
