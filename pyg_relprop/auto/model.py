"""A fitted model, and its scores for any graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.description import Description, Preprocessing
from pyg_relprop.auto.footprint import check_memory
from pyg_relprop.auto.inputs import FoldedLabels, Inputs, LastRound
from pyg_relprop.auto.situations import (
    MissingRates,
    among_predicted,
    as_seen_in,
    served_by,
)
from pyg_relprop.auto.stacking.blending import Blend
from pyg_relprop.auto.stacking.outputs import Output
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.targets import Numbers, Target
from pyg_relprop.core.features import Features
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.core.problem import Problem
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.utils.progress import stage, stages
from pyg_relprop.utils.records import count_numbers, moved, record
from pyg_relprop.utils.torch_state import one_thread

Found = TypeVar("Found", bound="Prediction")


@record("model")
class Model:
    """All that is needed to predict on another graph. ``stacks`` go by ``Situation``.

    Beside a base model that has seen the training labels, a second model is fitted
    ``on_base``, with its outputs as features. The ``blend`` joins all three. The
    ``calibration`` has each stack's out-of-fold nonconformities, for sets and intervals.
    """

    preprocessing: Preprocessing
    target: Target
    missing_rates: MissingRates
    stacks: dict[str, Stack]
    on_base: "Model | None" = None
    blend: Blend | None = None
    calibration: dict[str, tuple[Tensor, ...]] = field(default_factory=dict)

    @property
    def num_parameters(self) -> int:
        return count_numbers((self.preprocessing, self.stacks, self.on_base))

    @torch.no_grad()
    @recycling()
    def predict(self, problem: Problem) -> "Prediction":
        """For any graph, with or without labels."""
        model = moved(self, problem.graph.device)
        if self.on_base is not None:
            models = replace(self, on_base=None), self.on_base
            pairs = zip(models, without_and_on_base(problem), strict=True)
            plain, second = (expert.predict(part) for expert, part in stages([*pairs]))
            return model.blended(plain, second.scores, problem)
        given = problem.train, problem.features, problem.graph
        budget = replace(Budget.before_building(*given, self.target.width), folds=1)
        check_memory(budget, *given)
        with one_thread(budget.is_tiny):
            with stage("features", 0.3):
                description = model.preprocessing.describe(problem)
            inputs = model.inputs(problem, description, budget)
            return model.scores(problem, inputs, {})

    def inputs(
        self, problem: Problem, description: Description, budget: Budget
    ) -> Inputs:
        """Those of a first round that sees every label."""
        folds = Folds.hiding_nothing(among_predicted(description.graph, problem.train))
        labels = FoldedLabels(folds, self.target, description.graph.predicted, True)
        falls_back = self.missing_rates.falls_back(problem, description)
        return Inputs(description, budget, falls_back, {}, LastRound.before_any(labels))

    def scores(
        self, problem: Problem, inputs: Inputs, known: Mapping[str, dict[str, Output]]
    ) -> "Prediction":
        """Every label is propagated, and its node keeps it. The ``known`` outputs are used up."""
        labels, nodes, wanted = problem.train, inputs.graph.predicted, _wanted(problem)
        is_wanted, found = mask_of(wanted.numbers, labels.num_nodes), []
        marked = self.missing_rates.sort(problem, inputs.description)
        for situation, marks in (served := served_by(self.stacks, marked)).items():
            stack, outputs = self.stacks[situation], known.get(situation, {})
            if asked := nodes.subset(nodes.of_graph(marks & is_wanted)):
                seen = as_seen_in(situation, inputs, inputs.labels.folds)
                predictions = stack.predict(seen, asked, outputs)
                found.append((stack, wanted.find(asked)[0], predictions))
            outputs.clear()
        scores = self.target.unreached.to(labels.dtype).to(labels.device)
        scores = scores.expand(len(wanted), labels.num_classes).clone()
        for stack, places, predictions in found:
            for part in row_chunks(len(places), places.device):
                scores[places[part]] = stack.scores(predictions[part, 0], labels)
        if isinstance(self.target, Numbers) and found:
            predicted = torch.cat([places for _, places, _ in found])
            self.target.warn_of_clamped(scores[predicted], labels)
        scores = _with_labels(scores, labels, wanted)
        return Prediction(problem, self, scores, scores, served)

    def blended(self, plain: Found, on_base: Tensor, problem: Problem) -> Found:
        """From the two stacks' scores of all nodes, over the second of which it writes."""
        assert self.blend is not None and problem.base is not None
        experts = plain.scores, on_base, problem.base.logits
        for part in row_chunks(problem.graph.num_nodes, problem.graph.device):
            on_base[part] = self.blend.scores(
                [rows[part] for rows in experts], self.target
            )
        wanted = _wanted(problem)
        scores = _with_labels(wanted.of_graph(on_base), problem.train, wanted)
        return replace(plain, problem=problem, model=self, scores=scores)


@dataclass(frozen=True)
class Prediction:
    """The ``scores`` are those of the problem's wanted nodes.

    Attributes:
        unblended: Those of the stacks without a base model, whose errors are known.
        asked: Marks the nodes that each stack has predicted.
    """

    problem: Problem
    model: Model
    scores: Tensor
    unblended: Tensor
    asked: dict[str, Tensor]

    def calibrations(self) -> list[tuple[Tensor, tuple[Tensor, ...]]]:
        """Masks of nodes with their nonconformities. A later one overrides, so the commonest
        situation also stands for the nodes that nothing reaches."""
        stored = self.model.calibration
        if not stored and not self.model.target.is_constant:
            raise ValueError(
                "The model was saved by a release that kept no held-out errors. Fit it anew."
            )
        names = sorted(stored.keys() & self.asked)
        names.sort(key=lambda name: -int(self.asked[name].sum()))
        return [(self.asked[name] | (name == names[0]), stored[name]) for name in names]


def without_and_on_base(problem: Problem) -> list[Problem]:
    nothing, problem = Features(problem.graph.num_nodes), replace(problem, wanted=None)
    return [replace(problem, base=None), replace(problem, features=nothing)]


def _wanted(problem: Problem) -> Nodes:
    numbers, graph = problem.wanted, problem.graph
    if numbers is None:
        numbers = torch.arange(graph.num_nodes, device=graph.device)
    return Nodes(numbers, numbers)


def _with_labels(scores: Tensor, labels: Labels, nodes: Nodes) -> Tensor:
    places, among_labels = nodes.find(Nodes(labels.index, labels.index))
    for part in row_chunks(len(places), labels.device):
        given, rows = labels.subset(among_labels[part]), places[part]
        scores[rows] = given.rows().where(given.given, scores[rows])
    return scores
