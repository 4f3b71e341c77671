"""The whole method: from a checked problem to a model, and from a model to scores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from pyg_relprop.auto.ablation import NO_ABLATION, Ablation
from pyg_relprop.auto.budget import Budget, is_tiny
from pyg_relprop.auto.description import (
    Description,
    Preprocessing,
    features_of,
    fit_preprocessing,
)
from pyg_relprop.auto.footprint import check_memory
from pyg_relprop.auto.inputs import FitInputs, FoldedLabels, Inputs, LastRound
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.learners.defaults import (
    BASE,
    LEARNERS,
    is_affordable,
    learners_for,
)
from pyg_relprop.auto.situations import (
    Experience,
    Situation,
    among_predicted,
    folds_for,
    served_by,
    worth_a_stack,
)
from pyg_relprop.auto.stacking.blending import Blend, choose_blend
from pyg_relprop.auto.stacking.loop import fit_stack, starts
from pyg_relprop.auto.stacking.pool import Pool
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.stacking.rounds import Context
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.targets import Numbers, Target, fit_target
from pyg_relprop.core.features import Features
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.core.problem import Problem
from pyg_relprop.folds.stratified import Folds, stratified
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.preprocessing.edge_summaries import node_features
from pyg_relprop.preprocessing.flattery import warn_of_flattering_columns
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.progress import stage, stages
from pyg_relprop.utils.records import count_numbers, moved, record
from pyg_relprop.utils.torch_state import one_thread


@record
class Model:
    """All that is needed to predict on another graph. ``stacks`` go by ``Situation``.

    Beside a base model that has seen the training labels, a second model is fitted
    ``on_base``, with its outputs as features. The ``blend`` joins all three.
    """

    preprocessing: Preprocessing
    target: Target
    experience: Experience
    stacks: dict[str, Stack]
    on_base: "Model | None" = None
    blend: Blend | None = None

    @property
    def num_parameters(self) -> int:
        return count_numbers((self.preprocessing, self.stacks, self.on_base))

    @torch.no_grad()
    @recycling()
    def predict(self, problem: Problem) -> Tensor:
        """``[wanted nodes, classes]`` for any graph, with or without labels."""
        graph = problem.graph
        if self.on_base is not None:
            models = replace(self, on_base=None), self.on_base
            pairs = zip(models, _without_and_on_base(problem), strict=True)
            found = [model.predict(own) for model, own in stages([*pairs])]
            return moved(self, graph.device).blended(found, problem)
        given = problem.train, problem.features, graph
        budget = Budget.before_building(*given, self.target.width)
        check_memory(replace(budget, folds=1), *given)
        model = moved(self, graph.device)
        with one_thread(is_tiny(graph)):
            with stage("features", 0.3):
                description = model.preprocessing.describe(problem)
            return model.scores(problem, description, {}, {})

    def scores(
        self,
        problem: Problem,
        description: Description,
        fits: Mapping[str, StackFit],
        cache: dict,
    ) -> Tensor:
        """Every label is propagated, and its node keeps it. The outputs of ``fits`` are used up."""
        labels, nodes = problem.train, description.graph.predicted
        folds = Folds.hiding_nothing(among_predicted(description.graph, labels))
        seen, found = (
            partial(_inputs, description, self.experience, self.target, cache),
            [],
        )
        wanted = _wanted(problem)
        is_wanted = mask_of(wanted.numbers, labels.num_nodes)
        marked = self.experience.sort(problem, description)
        for situation, marks in served_by(self.stacks, marked).items():
            stack, known = (
                self.stacks[situation],
                fits[situation].known if situation in fits else {},
            )
            if own := nodes.subset(nodes.of_graph(marks & is_wanted)):
                predictions = stack.predict(seen(situation, folds), own, known)
                found.append((stack, own, predictions))
            known.clear()
        scores = self.target.unreached.to(labels.dtype).to(labels.device)
        scores = scores.expand(len(wanted), labels.num_classes).clone()
        rows = [wanted.find(own)[0] for _, own, _ in found]
        for (stack, _, predictions), places in zip(found, rows, strict=True):
            for part in row_chunks(len(places), places.device):
                scores[places[part]] = stack.scores(predictions[part, 0], labels)
        if isinstance(self.target, Numbers) and found:
            self.target.warn_of_clamped(scores[torch.cat(rows)], labels)
        return _with_labels(scores, labels, wanted)

    def blended(self, scores: Sequence[Tensor], problem: Problem) -> Tensor:
        """From the two stacks' ``scores`` of all nodes, over the first of which it writes."""
        assert self.blend is not None and problem.base is not None
        for part in row_chunks(problem.graph.num_nodes, problem.graph.device):
            experts = [own[part] for own in (*scores, problem.base.logits)]
            scores[0][part] = self.blend.scores(experts, self.target)
        wanted = _wanted(problem)
        return _with_labels(wanted.of_graph(scores[0]), problem.train, wanted)


@dataclass(frozen=True)
class Training:
    """A fit, with what it saw. ``asked`` marks the nodes in each situation of this graph,
    the commonest first. Each has one of the ``fits``, unless there was nothing to learn.
    The ``scores`` are those of the problem's wanted nodes.
    """

    problem: Problem
    model: Model
    scores: Tensor
    asked: dict[str, Tensor]
    fits: dict[str, StackFit]
    ablation: Ablation

    @property
    def has_drifted(self) -> bool:
        """Whether a column was confined to its range at the training nodes."""
        given = self.problem.features.blocks
        used = self.stacking.inputs.description.blocks if self.stacking else given
        return any(own is not other for own, other in zip(given, used, strict=False))

    @property
    def stacking(self) -> StackFit | None:
        """The fit that predicts most of the unlabelled nodes."""
        return next(iter(self.fits.values()), None)


@torch.no_grad()
@recycling()
def train(
    problem: Problem,
    learners: Sequence[Learner] = LEARNERS,
    *,
    for_any_graph: bool = False,
    ablation: Ablation = NO_ABLATION,
) -> Training:
    """Fits a stack for each situation that occurs in the graph, or ``for_any_graph``."""
    target = fit_target(problem.train)

    def fit(own: Problem, learners: Sequence[Learner]) -> Training:
        with one_thread(is_tiny(problem.graph)):
            return _train_stacks(own, learners, target, for_any_graph, ablation)

    if problem.base is None or problem.base.held_out:
        return fit(problem, [*learners, BASE] if problem.base else learners)
    if not problem.val:
        raise UnusableSetting(
            "A base model that has seen the training labels looks better on them than it "
            "is, so other labels must say how far to trust it. Pass val_mask, or "
            "base_held_out=True if base is out-of-fold or zero-shot"
        )
    plain, second = (
        fit(own, learners) for own in stages(_without_and_on_base(problem))
    )
    scores = plain.scores, second.scores
    blend = choose_blend(
        [*scores, problem.base.logits], plain.model.target, problem.val
    )
    model = replace(plain.model, on_base=second.model, blend=blend)
    blended = model.blended(scores, problem)
    fitted_on = replace(plain.problem, wanted=problem.wanted)
    return replace(plain, problem=fitted_on, model=model, scores=blended)


def _without_and_on_base(problem: Problem) -> list[Problem]:
    nothing, problem = Features(problem.graph.num_nodes), replace(problem, wanted=None)
    return [replace(problem, base=None), replace(problem, features=nothing)]


def _train_stacks(
    problem: Problem,
    learners: Sequence[Learner],
    target: Target,
    for_any_graph: bool,
    ablation: Ablation,
) -> Training:
    graph, labels = problem.graph, problem.train
    with stage("links", 0.05):
        _, features = node_features(features_of(problem), graph)
        budget = Budget.before_building(labels, features, graph, target.width)
        check_memory(budget, labels, features, graph)
        budget = budget.with_links(graph)
    with stage("features", 0.05):
        preprocessing, description = fit_preprocessing(problem, graph.is_directed)
        warn_of_flattering_columns(problem, description.has_features)
    if not description.embedded.size(1):  # They were constant.
        budget = replace(budget, features=0)
    experience = Experience.of(problem, description)
    marked = experience.sort(problem, description)
    asked = worth_a_stack(marked, 0 if for_any_graph else budget.least_share)
    nobody = torch.zeros_like(description.has_features)
    asked = asked or {Situation.USUAL.value: nobody}
    others = [k.value for k in Situation if for_any_graph and k not in asked]
    needed = asked | dict.fromkeys(others, nobody)
    if not description.has_features.any():
        needed.pop(Situation.WITHOUT_LINKS, None)
    cache: dict = {}
    seen = partial(_inputs, description, experience, target, cache)

    def fit(situation: str) -> StackFit | None:
        cut, links = budget.cut(problem.seed), description.graph
        folds = folds_for(situation, problem, links, needed[situation], cut)
        needs_linear = folds.in_blocks or not budget.affords_kernels
        listed = filter(
            ablation.allows, learners_for(situation, needs_linear, learners)
        )
        usable = [learner for learner in listed if is_affordable(learner, budget)]
        if not any(starts(learner, budget) for learner in usable):
            return None
        inputs = FitInputs.of(seen(situation, folds), budget)
        context = Context(
            inputs,
            usable,
            ablation,
            inputs.falls_back or for_any_graph,
            _pool(problem, budget, situation, partial(seen, situation), folds.pool),
        )
        # Validation labels rank the candidates of the stack that predicts their nodes.
        validation = problem.val.subset(needed[situation][problem.val.index])
        found = fit_stack(context, among_predicted(links, validation))
        if folds.in_blocks and folds.hidden.all(1).any():
            found = found.refitted(seen(situation, stratified(folds.labels, cut)))
        if context.pool is not None:
            found = replace(found, known=context.pool.known(found.stack) | found.known)
        return found if situation in asked else replace(found, known={})

    with stage("", 0.85):
        situations = [] if target.is_constant else [*needed]
        fits = {k: own for k in stages(situations, _stage_name) if (own := fit(k))}
    if situations and not fits.keys() & asked.keys():
        raise UnusableSetting(
            "exclude leaves no base learner for this graph. Exclude fewer"
        )
    stacks = {k: fits[k].stack if k in fits else Stack(target) for k in needed}
    model = Model(preprocessing, target, experience, stacks)
    with stage("last pass", 1):
        scores = model.scores(problem, description, fits, cache)
    if problem.shared is None:  # Otherwise the next seed reads it.
        cache.clear()
    return Training(
        problem,
        model,
        scores,
        asked,
        {k: fits[k] for k in asked if k in fits},
        ablation,
    )


def _pool(
    problem: Problem,
    budget: Budget,
    situation: str,
    seen: Callable[[Folds], Inputs],
    folds: Folds | None,
) -> Pool | None:
    if folds is None:
        return None
    # A base model is trained anew for each seed.
    shared = problem.shared if problem.base is None else None
    inputs = FitInputs.of(seen(folds), budget)
    pool = Pool(inputs, seen(Folds.hiding_nothing(folds.labels)), shared is not None)
    return pool if shared is None else shared.setdefault(situation, pool)


def _wanted(problem: Problem) -> Nodes:
    numbers, graph = problem.wanted, problem.graph
    if numbers is None:
        numbers = torch.arange(graph.num_nodes, device=graph.device)
    return Nodes(numbers, numbers)


def _with_labels(scores: Tensor, labels: Labels, nodes: Nodes) -> Tensor:
    places, own = nodes.find(Nodes(labels.index, labels.index))
    for part in row_chunks(len(own), labels.device):
        given, rows = labels.subset(own[part]), places[part]
        scores[rows] = given.rows().where(given.given, scores[rows])
    return scores


def _inputs(
    description: Description,
    experience: Experience,
    target: Target,
    cache: dict,
    situation: str,
    folds: Folds,
) -> Inputs:
    """For a first round, without what the nodes in a situation lack."""
    if situation == Situation.WITHOUT_LINKS:
        description = description.unlinked
    are_spread = situation == Situation.USUAL
    labels = FoldedLabels(folds, target, description.graph.predicted, are_spread)
    last = LastRound.before_any(labels)
    return Inputs(description, labels, last, experience.falls_back(description), cache)


def _stage_name(situation: str) -> str:
    return "" if situation == Situation.USUAL else situation
