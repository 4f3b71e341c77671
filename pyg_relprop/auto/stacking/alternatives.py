"""Lets the validation labels rank a stack against its own parts and the paper's two-step.

Each is a finished candidate that has seen only training labels. One is fitted only if a
quick estimate gives it a chance.
"""

import warnings
from dataclasses import replace

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner, Source
from pyg_relprop.auto.learners.table import TWO_STEP
from pyg_relprop.auto.stacking.loop import fit_stack
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.stacking.rounds import Context
from pyg_relprop.auto.stacking.stacker import paired_gain
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.progress import stages

CLOSE = 0.8  # The share of its estimated error that an alternative may still reach.


def best_alternative(fit: StackFit, context: Context, validation: Labels) -> StackFit:
    """An alternative must lead the ``fit`` by a standard error."""
    inputs, validated = context.inputs, fit.errors[1]
    labels, target = inputs.labels, inputs.target
    alternatives: list[list[Learner]] = []
    if context.ablation.allows(TWO_STEP) and _has_two_step(inputs):
        predict = TWO_STEP.predictor(
            inputs.first_round(Folds.hiding_nothing(labels.all))
        )
        logits = predict(inputs.graph.predicted)[validation.index, 0]
        errors = target.errors(target.predictions(logits), target.encode(validation))
        if CLOSE * errors.mean() < validated.mean():
            alternatives.append([TWO_STEP])
    part = [learner for learner in context.learners if _is_robust(learner, inputs)]
    first = [learner.name for learner in part if not learner.is_renewed]
    first = [name for name in first if name in fit.table]
    if first and _uses_features(fit):
        errors = target.errors(fit.cross_fitted(first), labels.held_truth)
        if alternatives or not CLOSE * errors.mean() > validated.mean():
            alternatives.append(part)
    for learners in stages(alternatives):
        if other := fit_stack(
            replace(context, learners=learners, known={}), validation
        ):
            gain, error = paired_gain(fit.errors[1], other.errors[1])
            if gain > error:
                fit = replace(other, table={**fit.table, **other.table})
    return fit


def _is_robust(learner: Learner, inputs: Inputs) -> bool:
    """Features may leak labels. Without labels, neighbourhoods may differ by graph."""
    if inputs.labels.are_spread:
        return not learner.uses_features
    return not learner.is_renewed and learner.source is not Source.NEIGHBOURS


def _has_two_step(inputs: Inputs) -> bool:
    budget = replace(inputs.budget, folds=1)
    is_affordable = TWO_STEP.cost(budget) <= budget.allowance
    return is_affordable and budget.are_classes and inputs.labels.are_spread


def _uses_features(fit: StackFit) -> bool:
    return any(learner.uses_features for learner in fit.stack.learners)


def warn_of_leaking_features(fit: StackFit) -> None:
    held, validated = fit.errors
    noise = validated.std(correction=0)
    noise *= (1 / len(validated) + 1 / max(len(held), 1)) ** 0.5
    if _uses_features(fit) and validated.mean() > 2 * held.mean() + 3 * noise:
        warnings.warn(
            "The features predict the training labels far better than the validation labels. "
            "If they hold the outputs of a model that was trained on those labels, pass these "
            f"as {name_option('base')} instead.",
            stacklevel=2,
        )
