"""Fits a stack. Each stage may add a round, and the finish picks among finished candidates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import FitInputs
from pyg_relprop.auto.learners.base import GatedLearner, Learner
from pyg_relprop.auto.metapaths.search import choose_metapaths
from pyg_relprop.auto.stacking.finish import choose_finish
from pyg_relprop.auto.stacking.outputs import is_small
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.stacking.rounds import (
    Candidate,
    Context,
    add_round,
    held_inputs,
    keep_label_free,
    leading,
    next_inputs,
)
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.stacking.stacker import has_stalled
from pyg_relprop.core.labels import Labels
from pyg_relprop.utils.progress import stage
from pyg_relprop.utils.torch_state import one_thread

MANY_HELD = 1000  # They fit the stacker too well for a steadier one to be worth a pass.


def fit_stack(context: Context, validation: Labels) -> StackFit:
    """No stage changes the stack that it is given, so one that gains nothing is just left."""
    gated = [own for own in context.learners if isinstance(own, GatedLearner)]
    spreading = [("", _spread)] * context.rounds
    stages: list[tuple[str, Callable[[Candidate, Context], Candidate]]] = [
        ("base learners", _base_learners),
        *(("", partial(_gated, own)) for own in gated if own.precedes_rounds),
        *spreading,
        ("deferred learners", _deferred),
        *spreading,
        ("metapaths", _metapaths),
        *spreading,
        *(("", partial(_gated, own)) for own in gated if not own.precedes_rounds),
    ]
    learners = [k for k in context.learners if _needs_no_turn(k, context.inputs.budget)]
    stack = Candidate(learners, context.rounds)
    for name, step in stages:
        with stage(name, 0.15 if stack.rounds else 0.4):
            stack = step(stack, context)
    with stage("finish", 1), one_thread(is_small(context.inputs)):
        return _finish(stack, context, validation)


def starts(learner: Learner, budget: Budget) -> bool:
    """Whether it runs in the first round."""
    return _needs_no_turn(learner, budget) and not learner.is_renewed


def _needs_no_turn(learner: Learner, budget: Budget) -> bool:
    return not isinstance(learner, GatedLearner) and not learner.is_deferred(budget)


def _base_learners(stack: Candidate, context: Context) -> Candidate:
    learners = [learner for learner in stack.learners if not learner.is_renewed]
    return add_round(stack, learners, context.inputs, context)


def _spread(stack: Candidate, context: Context) -> Candidate:
    """A round of collective classification. The first of a run of them always stays."""
    learners = [learner for learner in stack.learners if learner.is_renewed]
    if not learners or not stack.rounds_left:
        return stack
    title = f"round {len(stack.rounds) + 1}"
    with stage(title, 1), one_thread(is_small(context.inputs)):
        candidate = add_round(stack, learners, next_inputs(stack, context), context)
    if stack.rounds_left < context.rounds and has_stalled(stack.fit, candidate.fit):
        return replace(stack, rounds_left=0)
    return replace(candidate, rounds_left=stack.rounds_left - 1)


def _deferred(stack: Candidate, context: Context) -> Candidate:
    """The learners that are too slow to predict all nodes before the rounds show what they lack."""
    budget = context.inputs.budget
    learners = [own for own in context.learners if own.is_deferred(budget)]
    if stack.replaces_kernels(budget):
        learners = [learner for learner in learners if not learner.is_kernel]
    if not learners:
        return stack
    stack = add_round(stack, learners, context.inputs.fresh(), context)
    return _to_spread_anew(stack, context) if stack.rounds[-1].learners else stack


def _metapaths(stack: Candidate, context: Context) -> Candidate:
    """They come after the rounds, so that only what the merged graph lacks is chosen."""
    first = context.inputs
    if not (
        context.ablation.allows_metapaths
        and first.description.relations.hops
        and first.labels.held
    ):
        return stack
    with one_thread(is_small(first)):
        inputs = _inputs_after_rounds(stack, context)
        known = [stack.table[name].held for name in stack.outputs]
        chosen, runners_up = choose_metapaths(inputs, known, context.ablation.allows)
        stack = replace(stack, runners_up=runners_up)
        if not chosen:
            return stack
        candidate = add_round(stack, chosen, inputs, context)
    if has_stalled(stack.fit, candidate.fit):
        return candidate  # Much the same predictions have been spread already.
    return _to_spread_anew(candidate, context)


def _gated(learner: GatedLearner, stack: Candidate, context: Context) -> Candidate:
    is_replaced = learner.is_kernel and stack.replaces_kernels(context.inputs.budget)
    if is_replaced or not context.inputs.labels.held:
        return stack
    read = next_inputs if learner.is_renewed else held_inputs
    inputs = read(stack, context)
    if not learner.is_promising(replace(inputs)):
        return stack
    return add_round(stack, [learner], inputs, context)


def _inputs_after_rounds(stack: Candidate, context: Context) -> FitInputs:
    read = next_inputs if context.inputs.budget.keeps_all_columns else held_inputs
    return read(stack, context)


def _to_spread_anew(stack: Candidate, context: Context) -> Candidate:
    """Outputs that are computed by slab would have the slowest learners run in each round."""
    return replace(
        stack, rounds_left=context.rounds * context.inputs.budget.keeps_all_columns
    )


def _finish(stack: Candidate, context: Context, validation: Labels) -> StackFit:
    inputs, chance = context.inputs, stack.fit.chance_of_real_signal
    priors = {
        learner.name: 1.0 for learner in leading(stack.in_use) if learner.is_steady
    }
    is_sure = (
        not inputs.budget.affords_spectrum and len(inputs.labels.held) >= MANY_HELD
    )
    steady = (
        stack.stacker_of(priors, inputs).stacker if priors and not is_sure else None
    )
    plain = Stack(inputs.target, stack.rounds, 0, chance)
    finished = choose_finish(plain, steady, stack.outputs, inputs, validation)
    keep_label_free(stack, context)
    keeps_fold = inputs.budget.keeps_fold(inputs.labels.folds)
    known = dict(stack.outputs) if keeps_fold else context.known
    return StackFit(finished, inputs, stack.table, stack.runners_up, chance, known)
