"""Fits a stack: base learners, then rounds of collective classification, then a finish."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from torch import Tensor

from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import GatedLearner, Learner, Source
from pyg_relprop.auto.metapaths.search import choose_metapaths
from pyg_relprop.auto.planning import Plan
from pyg_relprop.auto.stacking.finish import choose_finish
from pyg_relprop.auto.stacking.outputs import (
    FittedLearner,
    Output,
    Trial,
    is_small,
    try_learner,
)
from pyg_relprop.auto.stacking.pool import Pool
from pyg_relprop.auto.stacking.stack import Round, Stack
from pyg_relprop.auto.stacking.stacker import (
    StackerFit,
    cross_fitted,
    fit_stacker,
    has_stalled,
    paired_gain,
)
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.utils.progress import stage, stages
from pyg_relprop.utils.torch_state import one_thread

# In standard errors. More learners fit the same labels better by chance.
CLEAR_LEAD = 1.5
MANY_HELD = 1000  # They fit the stacker too well for a steadier one to be worth a pass.


class Stacking:
    """One fit, from the first ``inputs``.

    Attributes:
        table: The out-of-fold table, with the last trial of every learner that was tried.
        runners_up: The scores alone of the best metapaths, chosen or not.
        known: The outputs that a pass with all labels need not compute again.
    """

    def __init__(
        self,
        plan: Plan,
        learners: Sequence[Learner],
        inputs: Inputs,
        for_any_graph: bool,
        pool: Pool | None = None,
    ) -> None:
        self.plan, self.inputs = plan, FitInputs.of(inputs, plan.size, plan.sampled)
        # Another graph may have nodes without features, also if this one has none.
        self._may_fall_back = inputs.falls_back or for_any_graph
        has_features = inputs.description.embedded.size(1) > 0
        possible = learners if has_features else _of_links(learners)
        usable = list(filter(plan.includes, possible))
        self._gated = [own for own in usable if isinstance(own, GatedLearner)]
        self._late = [own for own in usable if own.is_late(plan.size)]
        later = *self._gated, *self._late
        self._learners = [own for own in usable if own not in later]
        self._pool, self._pooled = pool, [*self._late]
        self._pooled += [own for own in self._learners if not own.is_renewed]
        self._outputs: dict[str, Output] = {}
        self._rounds: list[Round] = []
        self._links: StackerFit | None = None
        self.table: dict[str, Trial] = {}
        self.runners_up: list[tuple[Learner, float]] = []
        self.known: dict[str, Output] = {}

    def fit(self, validation: Labels) -> bool:
        """Sets ``stack``, unless it would pay to start again with more held labels."""
        inputs, first = self.inputs, [k for k in self._learners if not k.is_renewed]
        with stage("base learners", 0.5):
            self._try(first, inputs)
        with one_thread(is_small(inputs)):
            with stage("", 0.6):
                fit = self._later_rounds(self._end_round(first, self._first_fit()))
            with stage("late learners", 0.3):
                fit = self._with_late(fit)
            if inputs.description.relations.hops and inputs.labels.held:
                with stage("metapaths", 0.5):
                    fit = self._with_metapaths(fit)
        with stage("", 0.5):
            if (last := self._with_gated(fit)) is None:
                return False
        with one_thread(is_small(inputs)), stage("finish", 1):
            priors = {k.name: 1.0 for k in _leading(self._in_use()) if k.is_steady}
            is_sure = inputs.size.is_large and len(inputs.labels.held) >= MANY_HELD
            steady = self._fit_to(priors).stacker if priors and not is_sure else None
            self.belief, outputs = last.belief, dict(self._outputs)
            self._outputs, self._pool = {}, None
            stack = Stack(inputs.target, tuple(self._rounds), 0, last.belief)
            self.stack = choose_finish(stack, steady, outputs, inputs, validation)
        self._keep_label_free(outputs)
        if self.plan.keeps_fold(inputs.labels.folds):
            self.known = outputs
        return True

    def refit(self, first: Inputs) -> None:
        """Fits the label-free learners again, on folds that do not all hide one block."""
        inputs = FitInputs.of(first, self.plan.size, self.plan.sampled)

        def again(own: FittedLearner) -> FittedLearner:
            if not own.learner.is_label_free:
                return own
            return try_learner(own.learner, inputs)[0].fitted

        rounds = self.stack.rounds
        found = (replace(k, learners=tuple(map(again, k.learners))) for k in rounds)
        self.stack, self.known = replace(self.stack, rounds=tuple(found)), {}

    @property
    def weights(self) -> dict[str, float]:
        """Of the learners in the last round, as means over the columns."""
        last = self.stack.rounds[-1].stacker
        offsets = {name: float(own.mean()) for name, own in last.offsets.items()}
        return {name: own + offsets.get(name, 0) for name, own in last.weights.items()}

    def predict_hidden(self, first: Inputs, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]`` for other folds. The learners are fitted to what
        each sees, and the stackers and the finish stay."""
        size = replace(self.plan.size, folds=first.labels.num_folds)

        def refitted(own: FittedLearner, inputs: Inputs) -> Output:
            shared = FitInputs.of(inputs, size, self.plan.sampled)
            return try_learner(own.learner, shared)[1]

        return self.stack.predict(first, nodes, {}, refitted)

    def held_out(
        self, train: Labels, names: Sequence[str] = (), **further: Tensor
    ) -> tuple[Tensor, Labels]:
        """Cross-fitted scores ``[held, classes]``, and the labels of those nodes.

        They stack some learners of the table, by default those of the last round, and any
        ``further`` outputs.
        """
        trials = {name: self.table[name] for name in names or self.weights}
        learners = [own.fitted.learner for own in trials.values()]
        priors = priors_of(learners, self.inputs)
        outputs = {name: own.held for name, own in trials.items()} | further
        found = cross_fitted(outputs, priors | dict.fromkeys(further, 0), self.inputs)
        return self.stack.scores(found, train), train.subset(self.inputs.labels.is_held)

    def _try(self, learners: Sequence[Learner], inputs: FitInputs) -> None:
        for learner in stages(learners, lambda learner: learner.name):
            if self._pool is not None and learner in self._pooled:
                found = self._pool.trial(learner, inputs.labels)
            else:
                found = try_learner(learner, inputs)
            self.table[learner.name], self._outputs[learner.name] = found

    def _in_use(self) -> list[Learner]:
        return [own for own in self._learners if own.name in self._outputs]

    def _fit(self, near: StackerFit | None = None) -> StackerFit:
        fit = self._fit_to(priors_of(self._in_use(), self.inputs), near)
        links = self._fit_links() if self.inputs.falls_back else None
        return fit if links is None else fit.beside(links)

    def _fit_links(self) -> StackerFit | None:
        """If some learners use features, and others do not."""
        of_links = _of_links(self._in_use())
        if len(of_links) in (0, len(self._in_use())):
            return None
        self._links = self._fit_to(priors_of(of_links, self.inputs), self._links)
        return self._links

    def _fit_to(
        self, priors: dict[str, float], near: StackerFit | None = None
    ) -> StackerFit:
        held = {name: self.table[name].held for name in priors}
        return fit_stacker(held, priors, self.inputs, near)

    def _first_fit(self) -> StackerFit:
        """Gives up the features for good if the links do as well without them."""
        both, links = self._fit(), self._fit_links()
        if links is None:
            return both
        # Features that say nothing on their own may be noise, and need a clear lead.
        own = {k.name: 0.0 for k in self._in_use() if k.source is Source.FEATURES}
        doubt = 1 - self._fit_to(own).belief if own else 1
        gain, error = paired_gain(links.losses, both.losses)
        if gain >= doubt * CLEAR_LEAD * error:
            return both
        self._learners = _of_links(self._learners)
        return links

    def _end_round(self, new: Sequence[Learner], fit: StackerFit) -> StackerFit:
        """Drops the learners that are not worth predicting all nodes with."""
        plan, names = self.plan, {own.name for own in new}
        while (name := plan.learner_to_drop(fit.wald, fit.stake, names)) is not None:
            self._learners = [own for own in self._learners if own.name != name]
            fit = self._fit(fit)
        self._outputs = {own.name: self._outputs[own.name] for own in self._in_use()}
        links = self._fit_links() if self._may_fall_back else None
        kept = tuple(self.table[k.name].fitted for k in new if k in self._learners)
        of_links = links.stacker if links else None
        self._rounds.append(Round(kept, fit.stacker, of_links, plan.size.is_streamed))
        return fit

    def _add_round(
        self, new: Sequence[Learner], inputs: FitInputs, near: StackerFit
    ) -> StackerFit:
        self._learners = list(dict.fromkeys([*self._learners, *new]))
        self._try(new, inputs)
        return self._end_round(new, self._fit(near))

    def _later_rounds(self, fit: StackerFit) -> StackerFit:
        most = self.plan.later_rounds
        for done in stages(range(most), lambda done: f"round {done + 2}"):
            if not (renewed := [own for own in self._learners if own.is_renewed]):
                break
            before, earlier = fit, (dict(self._outputs), self._learners)
            trials = {name: self.table[name] for name in self._outputs}
            fit = self._add_round(renewed, self._next_inputs(), fit)
            if done and has_stalled(before.losses, fit.losses, fit.stake):
                # The earlier outputs are already known for all nodes.
                self._outputs, self._learners = earlier
                self.table |= trials
                self._rounds.pop()
                return before
            del earlier
        return fit

    def _with_late(self, fit: StackerFit) -> StackerFit:
        if not self._late:
            return fit
        fit = self._add_round(self._late, self.inputs.fresh(), fit)
        return self._spread_anew(fit) if self._rounds[-1].learners else fit

    def _spread_anew(self, fit: StackerFit) -> StackerFit:
        """A streamed stack would have to predict all nodes with its slowest learners."""
        return fit if self.plan.size.is_streamed else self._later_rounds(fit)

    def _with_metapaths(self, fit: StackerFit) -> StackerFit:
        """They come after the rounds, so that only what the merged graph lacks is chosen."""
        with stage("", 0.6):
            inputs = self._inputs_after_rounds()
            known = [self.table[name].held for name in self._outputs]
            chosen, self.runners_up = choose_metapaths(inputs, known)
            if not chosen:
                return fit
            before, fit = fit, self._add_round(chosen, inputs, fit)
            del inputs
        if has_stalled(before.losses, fit.losses, fit.stake):
            return fit  # Much the same predictions have been spread already.
        return self._spread_anew(fit)

    def _with_gated(self, fit: StackerFit) -> StackerFit | None:
        inputs = None
        for learner in stages(self._gated if self.inputs.labels.held else []):
            inputs = inputs or self._inputs_after_rounds()
            if learner.is_promising(replace(inputs)):
                if learner.wants_all_held and self.plan.wider:
                    return None
                fit, inputs = self._add_round([learner], inputs, fit), None
        return fit

    def _keep_label_free(self, outputs: dict[str, Output]) -> None:
        for name in outputs.keys() - self.known.keys():
            is_label_free = self.table[name].fitted.learner.is_label_free
            if is_label_free and (merged := outputs[name].merged()) is not None:
                self.known[name] = merged

    def _next_inputs(self) -> FitInputs:
        with stage("", 0.6):
            renewed = {own.name for own in self._learners if own.is_renewed}
            found = self._rounds[-1].hand_on(self._outputs, renewed, self.inputs)
        self._keep_label_free(self._outputs)
        return replace(self.inputs, last=found)

    def _inputs_after_rounds(self) -> FitInputs:
        if not self.plan.size.is_streamed:
            return self._next_inputs()
        last = self._rounds[-1].for_held(self._outputs, self.inputs)
        return replace(self.inputs, last=last)


def priors_of(learners: Sequence[Learner], inputs: FitInputs) -> dict[str, float]:
    """Beside features, the links start without weight and have to earn it."""
    leading = _leading(learners)
    if inputs.size.is_large:  # What the links expect comes from the spectrum.
        leading = [own for own in leading if own.source is not Source.LINKS]
    graph = inputs.graph
    return {k.name: k.expected_weight(graph) if k in leading else 0 for k in learners}


def _of_links(learners: Iterable[Learner]) -> list[Learner]:
    return [learner for learner in learners if not learner.source.uses_features]


def _leading(learners: Sequence[Learner]) -> Sequence[Learner]:
    if any(own.source.uses_features for own in learners):
        return [own for own in learners if own.source is not Source.LINKS]
    return learners
