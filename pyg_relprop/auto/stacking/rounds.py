"""Adds one round to a stack: it tries some learners, fits a stacker, and drops the idle ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from pyg_relprop.auto.ablation import Ablation
from pyg_relprop.auto.budget import HIGH_PRICE
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner, Source
from pyg_relprop.auto.stacking.outputs import Output, Trial, try_learner
from pyg_relprop.auto.stacking.pool import Pool
from pyg_relprop.auto.stacking.priors import priors_of, relevance
from pyg_relprop.auto.stacking.stack import Round
from pyg_relprop.auto.stacking.stacker import StackerFit, fit_stacker, paired_gain
from pyg_relprop.utils.progress import stage, stages

# In standard errors. More learners fit the same labels better by chance.
CLEAR_LEAD = 1.5
# Of the loss. Beside a learner that gains less, the kernels may still add much.
LEADING_GAIN = 0.15
PRICE_TOLERANCE = 0.05  # Keep a learner that misses its price by fewer nats than this.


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

    inputs: Inputs
    learners: Sequence[Learner]
    ablation: Ablation
    may_fall_back: bool
    pool: Pool | None = None
    known: dict[str, Output] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    """A stack after some rounds. No function changes one.

    Attributes:
        renewed: The learners that the next round of spreading tries.
        rounds_left: How many more of those may follow.
        table: The out-of-fold table, with the last trial of every learner that was tried.
        outputs: Those of the learners in use.
    """

    context: Context
    renewed: Sequence[Learner]
    rounds_left: int
    rounds: tuple[Round, ...] = ()
    table: Mapping[str, Trial] = field(default_factory=dict)
    outputs: Mapping[str, Output] = field(default_factory=dict)
    last_fit: StackerFit | None = None

    @property
    def fit(self) -> StackerFit:
        """Of the last round's stacker."""
        assert self.last_fit is not None
        return self.last_fit

    @property
    def in_use(self) -> list[Learner]:
        return [output.learner for output in self.outputs.values()]

    @property
    def replaces_kernels(self) -> bool:
        """Whether "all labels" leads, where kernels are slow or cannot read every label."""
        names = (learner.name for learner in self.in_use if learner.is_cross_fitted)
        gains = sum(self.fit.wald[name] for name in names)
        leads = gains > LEADING_GAIN * self.fit.reference_loss
        return leads and not self.context.inputs.budget.affords_kernels

    def with_round(self, new: Sequence[Learner], inputs: Inputs) -> "Candidate":
        """``inputs`` hold what the ``new`` learners read of the last round."""
        table, outputs, pool = dict(self.table), dict(self.outputs), self.context.pool
        for learner in stages(new, lambda learner: learner.name):
            key = learner.name
            if pool and key in pool.learners:
                table[key], outputs[key] = pool.trial(key, inputs.labels)
            else:
                table[key], outputs[key] = try_learner(learner, inputs)
        stack = replace(self, table=table, outputs=outputs).without(())
        del outputs
        if not self.rounds:
            stack = stack._without_idle_features()
        names = [learner.name for learner in new]
        while name := stack._idlest(names):
            stack = stack.without([name])
        links = stack._links_stacker() if self.context.may_fall_back else None
        of_links = links.stacker if links else None
        kept = tuple(table[name].learner for name in names if name in stack.outputs)
        last = Round(kept, stack.fit.stacker, of_links, inputs.budget.top_k)
        latest = {learner.name: learner for learner in (*stack.renewed, *kept)}
        renewed = [learner for learner in latest.values() if learner.is_renewed]
        return replace(stack, rounds=(*self.rounds, last), renewed=renewed)

    def handed_on(self, in_full: bool = True) -> Inputs:
        """With the last round's predictions for all nodes, or else for the held-out ones."""
        last, first = self.rounds[-1], self.context.inputs
        with stage("", 0.6):
            found = (last.hand_on if in_full else last.for_held)(self.outputs, first)
        self.keep_label_free()
        return replace(first, last=found)

    def keep_label_free(self) -> None:
        """The last pass takes the mean of their folds."""
        for name, output in self.outputs.items():
            values, known = output.values, self.context.known
            if values is None or name in known or not output.learner.is_label_free:
                continue
            mean = values.mean(1, keepdim=True) if values.size(1) > 1 else values
            known[name] = Output(output.learner, None, values=mean)

    def stacker_of(
        self, priors: Mapping[str, float], near: StackerFit | None = None
    ) -> StackerFit:
        held = {name: self.table[name].held for name in priors}
        return fit_stacker(held, priors, self.context.inputs, near)

    def without(self, names: Sequence[str]) -> "Candidate":
        """With its stacker fitted again."""
        outputs = {
            name: self.outputs[name] for name in self.outputs if name not in names
        }
        renewed = [learner for learner in self.renewed if learner.name not in names]
        stack = replace(self, outputs=outputs, renewed=renewed)
        inputs = self.context.inputs
        fit = stack.stacker_of(priors_of(stack.in_use, inputs), self.last_fit)
        if inputs.falls_back and (links := stack._links_stacker()):
            # A learner is also worth what it gains in that second stacker.
            wald = {
                name: gain + links.wald.get(name, 0) for name, gain in fit.wald.items()
            }
            fit = replace(fit, wald=wald)
        return replace(stack, last_fit=fit)

    def _links_stacker(self) -> StackerFit | None:
        """If some learners use features, and others do not."""
        learners = [learner for learner in self.in_use if not learner.uses_features]
        if len(learners) in (0, len(self.outputs)):
            return None
        return self.stacker_of(priors_of(learners, self.context.inputs))

    def _without_idle_features(self) -> "Candidate":
        """Gives up the features for good if the links do as well without them."""
        if (links := self._links_stacker()) is None:
            return self
        # Features that say nothing on their own may be noise, and need a clear lead.
        alone = [
            learner for learner in self.in_use if learner.source is Source.FEATURES
        ]
        priors = {learner.name: 0.0 for learner in alone}
        doubt = 1 - self.stacker_of(priors).chance_of_real_signal if priors else 1
        gain, error = paired_gain(links.losses, self.fit.losses)
        # Few labels cannot overrule features that go with the links.
        credit = 2 * CLEAR_LEAD * self.context.inputs.budget.scarcity
        credit = credit and credit * relevance(self.context.inputs)
        if gain >= (doubt * CLEAR_LEAD - credit) * error:
            return self
        learners = self.context.learners
        return self.without([other.name for other in learners if other.uses_features])

    def _idlest(self, new: Sequence[str]) -> str | None:
        """The most useless learner, if it is not worth predicting all nodes with."""
        budget, loss, surplus = self.context.inputs.budget, self.fit.reference_loss, {}
        for name, gain in self.fit.wald.items():
            price = HIGH_PRICE if self.replaces_kernels else budget.price(name in new)
            surplus[name] = gain - price * loss
        name = min(surplus, key=surplus.__getitem__)
        is_idle = surplus[name] < -PRICE_TOLERANCE or len(surplus) > budget.most_outputs
        return name if is_idle and len(surplus) > 1 else None
