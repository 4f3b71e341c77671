"""The whole method: from a checked problem to a model, and from a model to scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.auto.description import Description, Preprocessing, fit_preprocessing
from pyg_relprop.auto.inputs import FitInputs, FoldedLabels, LastRound, ScreeningSample
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.learners.defaults import LEARNERS, WITHOUT_LABELS
from pyg_relprop.auto.planning import check_memory, make_plan
from pyg_relprop.auto.stacking.rounds import Stacking, priors_of
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.stacking.stacker import cross_fitted
from pyg_relprop.auto.targets import fit_target
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.core.problem import Problem
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.preprocessing.edge_summaries import node_features
from pyg_relprop.utils.progress import stage
from pyg_relprop.utils.records import moved, record


@record
class Model:
    """All that is needed to predict on another graph.

    Attributes:
        without_labels: The stack for the components of a graph that hold no label.
        held_without_features: The share of the held nodes that had no features.
        held_without_labels: The share that had no other label in their component.
    """

    preprocessing: Preprocessing
    stack: Stack
    without_labels: Stack
    held_without_features: float = 0.0
    held_without_labels: float = 0.0

    @torch.no_grad()
    @recycling()
    def predict(self, problem: Problem) -> Tensor:
        """``[nodes, classes]`` for any graph, with or without labels."""
        graph, width = problem.graph, self.stack.target.width
        check_memory(problem.train, problem.features, graph, width, 1)
        model = moved(self, graph.device)
        with stage("features", 0.3):
            description = model.preprocessing.transform(problem.features, graph)
        return model.scores(problem, description, {})

    def scores(
        self, problem: Problem, description: Description, known: Mapping[str, Tensor]
    ) -> Tensor:
        """Every label is propagated, and its node keeps it. ``known`` outputs are reused."""
        labels, nodes, target = (
            problem.train,
            description.graph.predicted,
            self.stack.target,
        )
        folds = Folds.hiding_nothing(_among(nodes, labels))
        folded, reached = (
            FoldedLabels(folds, target, nodes),
            _reached(problem, description),
        )
        falls_back = _is_unseen(description.lacks_features, self.held_without_features)
        is_far = reached & ~problem.graph.reached_from(labels.index)
        if labels and not _is_unseen(nodes.of_graph(is_far), self.held_without_labels):
            is_far[:] = False  # The held nodes have taught the stack about such nodes.
        uses = (self.stack, reached & ~is_far), (self.without_labels, is_far)
        found = [
            (stack, stack.predict(description, folded, falls_back, known), is_used)
            for stack, is_used in uses
            if is_used.any()
        ]
        scores = target.unreached.to(labels.dtype).to(labels.device)
        scores = scores.expand(labels.num_nodes, labels.num_classes).clone()
        for stack, predictions, is_used in found:
            for part, chunk in nodes.chunks():
                own = is_used[chunk.numbers]
                scores[chunk.numbers[own]] = stack.scores(
                    predictions[part][own], labels
                )
        for part in row_chunks(len(labels), labels.device):
            given = labels.subset(part)
            scores[given.index] = given.rows().where(given.given, scores[given.index])
        return scores


@dataclass(frozen=True)
class Training:
    """A fit, with what it saw. There is no ``stacking`` if the labels left nothing to learn."""

    problem: Problem
    model: Model
    scores: Tensor
    stacking: Stacking | None

    def held_out(
        self, names: Sequence[str] = (), **further: Tensor
    ) -> tuple[Tensor, Labels]:
        """Cross-fitted scores ``[held, classes]``, and the labels of those nodes.

        They stack some learners of the out-of-fold table, by default those of the last
        round, and any ``further`` outputs.
        """
        assert self.stacking is not None
        stack, table, inputs = (
            self.model.stack,
            self.stacking.table,
            self.stacking.inputs,
        )
        names = names or list(stack.rounds[-1].stacker.weights)
        priors = priors_of([table[name].fitted.learner for name in names], inputs.graph)
        outputs = {name: table[name].held for name in names} | further
        predictions = cross_fitted(outputs, priors | dict.fromkeys(further, 0), inputs)
        held = self.problem.train.subset(inputs.labels.is_held)
        return stack.scores(predictions, held), held


@torch.no_grad()
@recycling()
def train(problem: Problem, learners: Sequence[Learner] = LEARNERS) -> Training:
    graph, labels, target = problem.graph, problem.train, fit_target(problem.train)
    with stage("links", 0.05):
        _, features = node_features(problem.features, graph)
        plan = make_plan(learners, labels, features, graph, target.width)
    with stage("features", 0.05):
        preprocessing, description = fit_preprocessing(problem.features, graph)
    if target.is_constant:
        model = Model(preprocessing, Stack(target), Stack(target))
        return Training(problem, model, model.scores(problem, description, {}), None)
    nodes, lacks = description.graph.predicted, description.lacks_features
    validation = problem.val.subset(_reached(problem, description)[problem.val.index])
    with stage("", 0.85):
        while True:
            parts = plan.parts, plan.size.folds, problem.seed
            folds = Folds.stratified(_among(nodes, labels), *parts)
            folded = FoldedLabels(folds, target, nodes)
            blank = LastRound.before_any(description, folded)
            sample = ScreeningSample(nodes, folded, plan.sampled)
            inputs = FitInputs(description, folded, blank, plan.size, sample)
            bare = _share(folded.held.of_predicted(lacks))
            stacking = Stacking(plan, inputs, _is_unseen(lacks, bare))
            if (stack := stacking.fit(_among(nodes, validation))) is not None:
                break
            assert plan.wider is not None
            plan = plan.wider
    component = graph.components[labels.index]
    alone = _share((component.bincount()[component] == 1)[folded.is_held])
    without_labels = stacking.fit_without_labels(WITHOUT_LABELS)
    model = Model(preprocessing, stack, without_labels, bare, alone)
    with stage("all labels", 1):
        scores = model.scores(problem, description, stacking.label_free)
    stacking.label_free.clear()
    return Training(problem, model, scores, stacking)


def _reached(problem: Problem, description: Description) -> Tensor:
    """By a label or by features. Without any label, the degrees still tell something."""
    informed = torch.cat(
        [problem.train.index, description.has_features.nonzero()[:, 0]]
    )
    return problem.graph.reached_from(informed) | (not problem.train)


def _is_unseen(is_affected: Tensor, held_share: float) -> bool:
    """Whether nodes are affected far more often than the held nodes were."""
    return _share(is_affected) > 2 * held_share


def _share(flags: Tensor) -> float:
    return float(flags.float().mean().nan_to_num())


def _among(nodes: Nodes, labels: Labels) -> Labels:
    index = torch.searchsorted(nodes.numbers, labels.index)
    return replace(labels, index=index, num_nodes=len(nodes))
