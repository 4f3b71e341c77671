"""Fits a stack. Each stage may add a round, and the finish picks among finished candidates."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pyg_relprop.auto.ablation import METAPATHS
from pyg_relprop.auto.budget import MANY_LABELS
from pyg_relprop.auto.learners.base import Learner, Need, Source
from pyg_relprop.auto.learners.local_ridge import LocalRidge
from pyg_relprop.auto.learners.table import is_deferred
from pyg_relprop.auto.metapaths.search import choose_metapaths
from pyg_relprop.auto.stacking.finish import choose_finish
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.stacking.rounds import Candidate, Context
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.stacking.stacker import has_stalled
from pyg_relprop.core.labels import Labels
from pyg_relprop.utils.progress import stage

# With scarce labels, the mean square of the logits for each label a class and nat of entropy.
LOGIT_VARIANCE = 1.0


def fit_stack(context: Context, validation: Labels) -> StackFit | None:
    """A stage that gains nothing gives its stack back. Without a base learner there is none."""
    first, renewed, early, late = (list[Learner]() for _ in range(4))
    for learner in context.learners:
        if learner.is_gated:
            (early if learner.is_cross_fitted else late).append(learner)
        elif not is_deferred(learner, context.inputs.budget):
            (renewed if learner.is_renewed else first).append(learner)
    if not first:
        return None
    rounds = _rounds(context)
    spreading = [("", _spread)] * rounds
    steps: list[tuple[str, Callable[[Candidate], Candidate]]] = [
        ("base learners", lambda stack: stack.with_round(first, context.inputs)),
        *(("", partial(_gated, learner)) for learner in early),
        *spreading,
        ("deferred learners", _deferred),
        *spreading,
        ("metapaths", _metapaths),
        *spreading,
        *(("", partial(_gated, learner)) for learner in late),
    ]
    stack = Candidate(context, renewed, rounds)
    for name, step in steps:
        with stage(name, 0.15 if stack.rounds else 0.4):
            stack = step(stack)
    with stage("finish", 1):
        return _finish(stack, validation)


def _rounds(context: Context) -> int:
    """The most that spread the predictions in a row."""
    stated = context.ablation.rounds
    return context.inputs.budget.rounds if stated is None else stated


def _spread(stack: Candidate) -> Candidate:
    """A round of collective classification. The first of a run of them always stays."""
    if not stack.renewed or not stack.rounds_left:
        return stack
    with stage(f"round {len(stack.rounds) + 1}", 1):
        candidate = stack.with_round(stack.renewed, stack.handed_on())
    is_first = stack.rounds_left == _rounds(stack.context)
    if not is_first and has_stalled(stack.fit, candidate.fit):
        return replace(stack, rounds_left=0)
    return replace(candidate, rounds_left=stack.rounds_left - 1)


def _deferred(stack: Candidate) -> Candidate:
    inputs = stack.context.inputs
    learners = [
        learner
        for learner in stack.context.learners
        if is_deferred(learner, inputs.budget) and not _is_replaced(learner, stack)
    ]
    if not learners:
        return stack
    stack = stack.with_round(learners, inputs.first_round())
    return _to_spread_anew(stack) if stack.rounds[-1].learners else stack


def _metapaths(stack: Candidate) -> Candidate:
    """They come after the rounds, so that only what the merged graph lacks is chosen."""
    first, ablation = stack.context.inputs, stack.context.ablation
    is_typed = METAPATHS not in ablation.exclude and first.description.relations.hops
    if not is_typed or not first.labels.held:
        return stack
    inputs = stack.handed_on(first.budget.keeps_all_columns)
    known = [stack.table[name].held for name in stack.outputs]
    chosen, runners_up = choose_metapaths(inputs, known, ablation.allows)
    table = {trial.learner.name: trial for trial in runners_up}
    stack = replace(stack, table={**table, **stack.table})
    candidate = stack.with_round(chosen, inputs) if chosen else stack
    if not chosen or has_stalled(stack.fit, candidate.fit):
        return candidate  # Much the same predictions have been spread already.
    return _to_spread_anew(candidate)


def _gated(learner: Learner, stack: Candidate) -> Candidate:
    if _is_replaced(learner, stack) or not stack.context.inputs.labels.held:
        return stack
    if isinstance(learner, LocalRidge) and learner.corrects not in stack.outputs:
        return stack
    inputs = stack.handed_on(learner.is_renewed)
    if not learner.is_promising(inputs):
        return stack
    return stack.with_round([learner], inputs)


def _is_replaced(learner: Learner, stack: Candidate) -> bool:
    return Need.LANDMARKS in learner.needs and stack.replaces_kernels


def _to_spread_anew(stack: Candidate) -> Candidate:
    """Outputs that are computed by slab would have the slowest learners run in each round."""
    are_stored = stack.context.inputs.budget.keeps_all_columns
    return replace(stack, rounds_left=_rounds(stack.context) * are_stored)


def _finish(stack: Candidate, validation: Labels) -> StackFit:
    context = stack.context
    inputs = stack.context.inputs
    chance = stack.fit.chance_of_real_signal
    has_features = any(learner.uses_features for learner in stack.in_use)
    priors = {
        learner.name: 1.0
        for learner in stack.in_use
        if learner.is_steady and not (has_features and learner.source is Source.LINKS)
    }
    # Scarce labels cannot show a real signal, so their number says how sure to be.
    budget, total = inputs.budget, max(sum(stack.fit.stacker.weights.values()), 1)
    variance = (
        LOGIT_VARIANCE * budget.labels * math.log(budget.columns) / budget.columns
    )
    chance += budget.scarcity**2 * (variance**0.5 / total - chance)
    # Many labels fit the stacker too well for a steadier one to be worth a long pass.
    is_sure = not budget.affords_spectrum and len(inputs.labels.held) >= MANY_LABELS
    steady = stack.stacker_of(priors).stacker if priors and not is_sure else None
    plain = Stack(inputs.target, stack.rounds, 0, chance)
    finished, errors = choose_finish(plain, steady, stack.outputs, inputs, validation)
    stack.keep_label_free()
    known = stack.outputs if budget.keeps_fold(inputs.labels.folds) else context.known
    shared = context.pool.known(finished.learners) if context.pool else {}
    return StackFit(finished, inputs, stack.table, chance, errors, {**shared, **known})
