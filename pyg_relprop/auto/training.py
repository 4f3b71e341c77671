"""The whole fit: from a checked problem to a model, with a stack for each situation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from pyg_relprop.auto.ablation import NO_ABLATION, Ablation
from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.calibration import nonconformities
from pyg_relprop.auto.description import features_of, fit_preprocessing
from pyg_relprop.auto.footprint import check_memory
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.learners.table import LEARNERS, usable
from pyg_relprop.auto.model import Model, Prediction, without_and_on_base
from pyg_relprop.auto.situations import (
    MissingRates,
    Situation,
    among_predicted,
    as_seen_in,
    folds_for,
    worth_a_stack,
)
from pyg_relprop.auto.stacking.alternatives import (
    best_alternative,
    warn_of_leaking_features,
)
from pyg_relprop.auto.stacking.blending import choose_blend
from pyg_relprop.auto.stacking.loop import fit_stack
from pyg_relprop.auto.stacking.pool import Pool
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.stacking.rounds import Context
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.targets import Numbers, Target, fit_target
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Problem
from pyg_relprop.folds.stratified import stratified
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.preprocessing.edge_summaries import node_features
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.progress import stage, stages
from pyg_relprop.utils.torch_state import one_thread

# Outliers are real if held-out ones are predicted with so many times the usual chance.
EXPLAINED = 5


@dataclass(frozen=True)
class Training(Prediction):
    """With the ``fits`` of the situations in this graph, the commonest first. There are
    none if there was nothing to learn."""

    fits: dict[str, StackFit]
    ablation: Ablation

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
    options = learners, _target(problem, learners, ablation), for_any_graph, ablation
    if problem.base is None or problem.base.held_out:
        return _train_stacks(problem, *options)
    if not problem.val:
        raise UnusableSetting(
            "A base model that has seen the training labels looks better on them than it "
            "is, so other labels must say how far to trust it. Pass val_mask, or "
            "base_held_out=True if base is out-of-fold or zero-shot"
        )
    plain, second = (
        _train_stacks(part, *options) for part in stages(without_and_on_base(problem))
    )
    experts = [plain.scores, second.scores, problem.base.logits]
    blend = choose_blend(experts, plain.model.target, problem.val)
    model = replace(plain.model, on_base=second.model, blend=blend)
    return model.blended(plain, second.scores, problem)


def _target(
    problem: Problem, learners: Sequence[Learner], ablation: Ablation
) -> Target:
    """Outliers count as errors in the data, unless a fit can tell which nodes have them."""
    labels, target = problem.train, fit_target(problem.train)
    if not isinstance(target, Numbers) or not (flags := target.outliers(labels)).any():
        return target
    is_end = flags.any(0)
    marks = flags[:, is_end].float()
    tasks = Labels(labels.index, marks, labels.num_nodes, marks.size(1), True)
    asking = replace(
        problem, train=tasks, val=tasks.subset(slice(0)), base=None, shared=None
    )
    fit = _train_stacks(asking, learners, fit_target(tasks), False, ablation).stacking
    assert fit is not None
    scores, held = fit.held_out(tasks, [*fit.weights])
    chances = (scores * held.target).sum(0) / held.target.sum(0)
    is_end[is_end.clone()] = chances > (EXPLAINED * tasks.frequencies()).clamp(max=0.5)
    target = Numbers.fit(labels, is_end.view(2, -1).T.tolist())
    target.warn_of_outliers(labels)
    return target


def _train_stacks(
    problem: Problem,
    learners: Sequence[Learner],
    target: Target,
    for_any_graph: bool,
    ablation: Ablation,
) -> Training:
    graph, labels = problem.graph, problem.train
    _, features = node_features(features_of(problem), graph)
    budget = Budget.before_building(labels, features, graph, target.width)
    check_memory(budget, labels, features, graph)
    with one_thread(budget.is_tiny), stage("links and features", 0.1):
        budget = budget.with_links(graph)
        preprocessing, description = fit_preprocessing(problem)
    if not description.embedded.size(1):  # They were constant.
        budget = replace(budget, features=0)
    model = Model(preprocessing, target, MissingRates.of(problem, description), {})
    marked = model.missing_rates.sort(problem, description)
    nobody = description.has_features & False
    asked = worth_a_stack(marked, 0 if for_any_graph else budget.least_share)
    asked = asked or {Situation.USUAL.value: nobody}
    needed = dict(asked)
    for kind in Situation if for_any_graph else ():
        needed.setdefault(kind.value, nobody)
    if not description.has_features.any():
        needed.pop(Situation.WITHOUT_LINKS, None)
    whole, cut = model.inputs(problem, description, budget), budget.cut(problem.seed)

    def fit(situation: str) -> StackFit | None:
        folds = folds_for(situation, problem, whole.graph, needed[situation], cut)
        inputs, pool = as_seen_in(situation, whole, folds), None
        allowed = [*filter(ablation.allows, learners)]
        tried = usable(allowed, inputs, situation != Situation.WITHOUT_LINKS)
        if folds.pool is not None:
            # Each seed has its own base, so seeds then share nothing.
            shared = None if problem.base else problem.shared
            pool = Pool(inputs.first_round(folds.pool), tried, shared is not None)
            pool = pool if shared is None else shared.setdefault(situation, pool)
        may_fall_back = inputs.falls_back or for_any_graph
        context = Context(inputs, tried, ablation, may_fall_back, pool)
        # Validation labels rank the candidates of the stack that predicts their nodes.
        validation = problem.val.subset(needed[situation][problem.val.index])
        validation = among_predicted(whole.graph, validation)
        found = fit_stack(context, validation)
        if found and validation:
            if problem.base is None or problem.base.held_out:
                warn_of_leaking_features(found)
            found = best_alternative(found, context, validation)
        if found and folds.in_blocks and folds.hidden.all(1).any():
            found = found.refitted(stratified(folds.labels, cut))
        return replace(found, known={}) if found and situation not in asked else found

    with one_thread(budget.is_tiny):
        with stage("", 0.85):
            situations = [] if target.is_constant else [*needed]
            found = {name: fit(name) for name in stages(situations, _title)}
            fits = {name: result for name, result in found.items() if result}
        if situations and not fits.keys() & asked.keys():
            raise UnusableSetting(
                "exclude leaves no base learner for this graph. Exclude fewer"
            )
        stacks = {
            name: fits[name].stack if name in fits else Stack(target) for name in needed
        }
        calibrated = fits if for_any_graph or target.is_numeric else {}
        errors = {
            name: nonconformities(*fits[name].held_out(labels), target)
            for name in calibrated
        }
        model = replace(model, stacks=stacks, calibration=errors)
        with stage("last pass", 1):
            known = {name: fits[name].known for name in fits}
            scores = model.scores(problem, whole, known).scores
    if problem.shared is None:  # Otherwise the next seed reads it.
        whole.cache.clear()
    fits = {name: fits[name] for name in asked if name in fits}
    return Training(problem, model, scores, scores, asked, fits, ablation)


def _title(situation: str) -> str:
    return "" if situation == Situation.USUAL else situation
