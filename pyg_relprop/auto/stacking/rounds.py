"""Adds one round to a stack: it tries some learners, fits a stacker, and drops the idle ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pyg_relprop.auto.ablation import Ablation
from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import FitInputs
from pyg_relprop.auto.learners.base import Learner, Source
from pyg_relprop.auto.stacking.outputs import Output, Trial, is_small, try_learner
from pyg_relprop.auto.stacking.pool import Pool
from pyg_relprop.auto.stacking.stack import Round
from pyg_relprop.auto.stacking.stacker import StackerFit, fit_stacker, paired_gain
from pyg_relprop.utils.progress import stage, stages
from pyg_relprop.utils.torch_state import one_thread

# In standard errors. More learners fit the same labels better by chance.
CLEAR_LEAD = 1.5
# Of the loss. Beside a learner that gains less, the kernels may still add much.
LEADING_GAIN = 0.15


@dataclass(frozen=True)
class Context:
    """What stays the same during one fit.

    Attributes:
        inputs: Those of the first round.
        learners: All that the budget affords and the ``ablation`` allows.
        may_fall_back: Some nodes may lack features, in this graph or another, so each
            round also gets a stacker of the links alone.
        known: Gathers the outputs that a pass with all labels need not compute again.
    """

    inputs: FitInputs
    learners: Sequence[Learner]
    ablation: Ablation
    may_fall_back: bool
    pool: Pool | None = None
    known: dict[str, Output] = field(default_factory=dict)

    @property
    def rounds(self) -> int:
        """The most that spread the predictions in a row."""
        stated = self.ablation.rounds
        return self.inputs.budget.rounds if stated is None else stated


@dataclass(frozen=True)
class Candidate:
    """A stack after some rounds.

    Attributes:
        learners: Those in use, and those that the next round may try.
        table: The out-of-fold table, with the last trial of every learner that was tried.
        outputs: Those of the learners in use.
        fits: The last round's stacker, and the one of the links alone if it has any.
        rounds_left: How many more may spread the predictions.
        runners_up: The scores alone of the best metapaths, chosen or not.
    """

    learners: Sequence[Learner]
    rounds_left: int
    rounds: tuple[Round, ...] = ()
    table: Mapping[str, Trial] = field(default_factory=dict)
    outputs: Mapping[str, Output] = field(default_factory=dict)
    fits: tuple[StackerFit | None, StackerFit | None] = None, None
    runners_up: Sequence[tuple[Learner, float]] = ()

    @property
    def fit(self) -> StackerFit:
        assert self.fits[0] is not None
        return self.fits[0]

    @property
    def in_use(self) -> list[Learner]:
        return [learner for learner in self.learners if learner.name in self.outputs]

    def replaces_kernels(self, budget: Budget) -> bool:
        """Whether "all labels" leads, where kernels are slow or cannot read every label."""
        gains = (self.fit.wald[k.name] for k in self.in_use if k.sees_hidden_labels)
        leads = sum(gains) > LEADING_GAIN * self.fit.reference_loss
        return leads and not budget.affords_kernels

    def stacker_of(
        self,
        priors: Mapping[str, float],
        inputs: FitInputs,
        near: StackerFit | None = None,
    ) -> StackerFit:
        held = {name: self.table[name].held for name in priors}
        return fit_stacker(held, priors, inputs, near)

    def without(self, names: Iterable[str]) -> "Candidate":
        gone = set(names)
        return replace(
            self,
            learners=[learner for learner in self.learners if learner.name not in gone],
            outputs={k: output for k, output in self.outputs.items() if k not in gone},
        )


def add_round(
    stack: Candidate, new: Sequence[Learner], inputs: FitInputs, context: Context
) -> Candidate:
    """``inputs`` hold what the ``new`` learners read of the last round."""
    table, outputs = dict(stack.table), dict(stack.outputs)
    for learner in stages(new, lambda learner: learner.name):
        if context.pool is not None and context.pool.holds(learner, context.learners):
            found = context.pool.trial(learner, inputs.labels)
        else:
            found = try_learner(learner, inputs)
        table[learner.name], outputs[learner.name] = found
    learners = list(dict.fromkeys([*stack.learners, *new]))
    stack = replace(stack, learners=learners, table=table, outputs=outputs)
    del outputs, found
    with one_thread(is_small(inputs)):
        stack = _refitted(stack, context.inputs)
        if not stack.rounds:
            stack = _without_idle_features(stack, context.inputs)
        stack = _pruned(stack, {learner.name for learner in new}, context.inputs)
        links = _links_stacker(stack, context.inputs) if context.may_fall_back else None
    last = Round(
        tuple(table[own.name].fitted for own in new if own.name in stack.outputs),
        stack.fit.stacker,
        links.stacker if links else None,
        not inputs.budget.keeps_all_columns,
    )
    return replace(stack, rounds=(*stack.rounds, last), fits=(stack.fit, links))


def next_inputs(stack: Candidate, context: Context) -> FitInputs:
    """With the last round's predictions for all nodes."""
    renewed = {learner.name for learner in stack.learners if learner.is_renewed}
    with stage("", 0.6):
        last = stack.rounds[-1].hand_on(stack.outputs, renewed, context.inputs)
    keep_label_free(stack, context)
    return replace(context.inputs, last=last)


def held_inputs(stack: Candidate, context: Context) -> FitInputs:
    """With its out-of-fold predictions alone."""
    last = stack.rounds[-1].for_held(stack.outputs, context.inputs)
    return replace(context.inputs, last=last)


def keep_label_free(stack: Candidate, context: Context) -> None:
    for name in stack.outputs.keys() - context.known.keys():
        is_label_free = stack.table[name].fitted.learner.is_label_free
        if is_label_free and (merged := stack.outputs[name].merged()) is not None:
            context.known[name] = merged


def priors_of(learners: Sequence[Learner], inputs: FitInputs) -> dict[str, float]:
    """Beside features, the links start without weight and have to earn it."""
    first = leading(learners)
    if not inputs.budget.affords_spectrum:  # What the links expect comes from there.
        first = [learner for learner in first if learner.source is not Source.LINKS]
    graph = inputs.graph
    return {k.name: k.expected_weight(graph) if k in first else 0 for k in learners}


def of_links(learners: Iterable[Learner]) -> list[Learner]:
    return [learner for learner in learners if not learner.source.uses_features]


def leading(learners: Sequence[Learner]) -> Sequence[Learner]:
    if any(learner.source.uses_features for learner in learners):
        return [learner for learner in learners if learner.source is not Source.LINKS]
    return learners


def _refitted(stack: Candidate, inputs: FitInputs) -> Candidate:
    fit = stack.stacker_of(priors_of(stack.in_use, inputs), inputs, stack.fits[0])
    links = _links_stacker(stack, inputs) if inputs.falls_back else None
    return replace(
        stack, fits=(fit.beside(links), links) if links else (fit, stack.fits[1])
    )


def _links_stacker(stack: Candidate, inputs: FitInputs) -> StackerFit | None:
    """If some learners use features, and others do not."""
    learners = of_links(stack.in_use)
    if len(learners) in (0, len(stack.in_use)):
        return None
    return stack.stacker_of(priors_of(learners, inputs), inputs, stack.fits[1])


def _without_idle_features(stack: Candidate, inputs: FitInputs) -> Candidate:
    """Gives up the features for good if the links do as well without them."""
    if (links := _links_stacker(stack, inputs)) is None:
        return stack
    # Features that say nothing on their own may be noise, and need a clear lead.
    priors = {k.name: 0.0 for k in stack.in_use if k.source is Source.FEATURES}
    doubt = 1 - stack.stacker_of(priors, inputs).chance_of_real_signal if priors else 1
    gain, error = paired_gain(links.losses, stack.fit.losses)
    if gain >= doubt * CLEAR_LEAD * error:
        return replace(stack, fits=(stack.fit, links))
    idle = (learner.name for learner in stack.learners if learner.source.uses_features)
    return replace(stack.without(idle), fits=(links, links))


def _pruned(stack: Candidate, new: set[str], inputs: FitInputs) -> Candidate:
    """Without the learners that are not worth predicting all nodes with."""

    def to_drop() -> str | None:
        fit, is_dear = stack.fit, stack.replaces_kernels(inputs.budget)
        return inputs.budget.learner_to_drop(fit.wald, fit.reference_loss, new, is_dear)

    while (name := to_drop()) is not None:
        stack = _refitted(stack.without([name]), inputs)
    return stack
