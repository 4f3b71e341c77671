"""Fits a stack: base learners, then rounds of collective classification, then a finish."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import GatedLearner, Learner, Source
from pyg_relprop.auto.metapaths.search import choose_metapaths
from pyg_relprop.auto.planning import LATER_ROUNDS, Plan
from pyg_relprop.auto.stacking.finish import choose_finish
from pyg_relprop.auto.stacking.stack import (
    FittedLearner,
    Round,
    Stack,
    is_small,
    stored,
)
from pyg_relprop.auto.stacking.stacker import (
    StackerFit,
    cross_fitted,
    fit_stacker,
    has_stalled,
    paired_gain,
)
from pyg_relprop.auto.structure import Structure
from pyg_relprop.core.labels import Labels
from pyg_relprop.utils.progress import stage, stages
from pyg_relprop.utils.torch_state import one_thread

# In standard errors. More learners fit the same labels better by chance.
CLEAR_LEAD = 1.5


class Trial(NamedTuple):
    """A column of the out-of-fold table: ``held`` is ``[held, columns]``, at unit scale.

    ``fitted`` is ready for predictions with one fold.
    """

    fitted: FittedLearner
    held: Tensor


class Output:
    """Fits a learner and tries it on the screening sample. The other nodes wait until
    they are asked for."""

    def __init__(self, learner: Learner, shared: FitInputs) -> None:
        inputs, target, sample = replace(shared), shared.target, shared.sample
        with one_thread(is_small(inputs) and learner.source is Source.LINKS):
            state, out_of_fold = learner.fit(inputs)
            values = target.widen(learner.predict(state, inputs, sample.nodes))
        if out_of_fold is not None:
            values[sample.out_of_fold] = target.widen(out_of_fold)
        self._fitted = FittedLearner(learner, state, sample.unit_scale(values))
        held = values.mul_(self._fitted.scale)[sample.out_of_fold]
        self.trial = Trial(replace(self._fitted, state=state.merged()), held)
        self._inputs = inputs
        if sample.nodes is inputs.graph.predicted:
            self.whole = stored(values)
            del self._inputs

    @cached_property
    def whole(self) -> Tensor:
        """``[predicted, folds, columns]``."""
        inputs = vars(self).pop("_inputs")  # Frees the work that the learner has kept.
        values = self._fitted.output(inputs)
        values[inputs.labels.held_in(inputs.graph.predicted)] = self.trial.held
        return stored(values)


class Stacking:
    """One fit, from the first ``inputs``.

    Attributes:
        table: The out-of-fold table, with the last trial of every learner that was tried.
        runners_up: The scores alone of the best metapaths, chosen or not.
        label_free: The folds' mean output of the label-free learners that were in use.
    """

    def __init__(
        self,
        plan: Plan,
        learners: Sequence[Learner],
        inputs: Inputs,
        for_any_graph: bool,
    ) -> None:
        self.plan, self.inputs = plan, FitInputs.of(inputs, plan.size, plan.sampled)
        # Another graph may have nodes without features, also if this one has none.
        self._may_fall_back = inputs.falls_back or for_any_graph
        has_features = inputs.description.embedded.size(1) > 0
        possible = learners if has_features else _of_links(learners)
        usable = list(filter(plan.includes, possible))
        self._gated = [own for own in usable if isinstance(own, GatedLearner)]
        self._learners = [own for own in usable if own not in self._gated]
        self._outputs: dict[str, Output] = {}
        self._rounds: list[Round] = []
        self._links: StackerFit | None = None
        self.table: dict[str, Trial] = {}
        self.runners_up: list[tuple[Learner, float]] = []
        self.label_free: dict[str, Tensor] = {}

    def fit(self, validation: Labels) -> bool:
        """Sets ``stack``, unless it would pay to start again with more held labels."""
        inputs, first = self.inputs, [k for k in self._learners if not k.is_renewed]
        with stage("base learners", 0.5):
            self._try(first, inputs)
        with one_thread(is_small(inputs)):
            with stage("", 0.6):
                fit = self._later_rounds(self._end_round(first, self._first_fit()))
            if inputs.description.relations.hops and inputs.labels.held:
                with stage("metapaths", 0.5):
                    fit = self._with_metapaths(fit)
        with stage("", 0.5):
            if (last := self._with_gated(fit)) is None:
                return False
        with one_thread(is_small(inputs)), stage("finish", 1):
            priors = {k.name: 1.0 for k in _leading(self._in_use()) if k.is_steady}
            steady = self._fit_to(priors).stacker if priors else None
            self.belief, outputs = last.belief, self._whole_outputs()
            self._outputs.clear()
            stack = Stack(inputs.target, tuple(self._rounds), 0, last.belief)
            self.stack = choose_finish(stack, steady, outputs, inputs, validation)
        return True

    def refit(self, first: Inputs) -> None:
        """Fits the label-free learners again, on folds that do not all hide one block."""
        inputs = FitInputs.of(first, self.plan.size, self.plan.sampled)

        def again(own: FittedLearner) -> FittedLearner:
            if not own.learner.is_label_free:
                return own
            return Output(own.learner, inputs).trial.fitted

        rounds = self.stack.rounds
        found = (replace(k, learners=tuple(map(again, k.learners))) for k in rounds)
        self.stack, self.label_free = replace(self.stack, rounds=tuple(found)), {}

    @property
    def weights(self) -> dict[str, float]:
        """Of the learners in the last round, as means over the columns."""
        last = self.stack.rounds[-1].stacker
        offsets = {name: float(own.mean()) for name, own in last.offsets.items()}
        return {name: own + offsets.get(name, 0) for name, own in last.weights.items()}

    def predict_hidden(self, first: Inputs) -> Tensor:
        """``[predicted, folds, columns]`` for other folds. The learners are fitted to what
        each sees, and the stackers and the finish stay."""
        size = replace(self.plan.size, folds=first.labels.num_folds)

        def refitted(own: FittedLearner, inputs: Inputs) -> Tensor:
            return Output(
                own.learner, FitInputs.of(inputs, size, self.plan.sampled)
            ).whole

        return self.stack.predict(first, {}, refitted)

    def held_out(
        self, train: Labels, names: Sequence[str] = (), **further: Tensor
    ) -> tuple[Tensor, Labels]:
        """Cross-fitted scores ``[held, classes]``, and the labels of those nodes.

        They stack some learners of the table, by default those of the last round, and any
        ``further`` outputs.
        """
        trials = {name: self.table[name] for name in names or self.weights}
        learners = [own.fitted.learner for own in trials.values()]
        priors = priors_of(learners, self.inputs.graph)
        outputs = {name: own.held for name, own in trials.items()} | further
        found = cross_fitted(outputs, priors | dict.fromkeys(further, 0), self.inputs)
        return self.stack.scores(found, train), train.subset(self.inputs.labels.is_held)

    def _try(self, learners: Sequence[Learner], inputs: FitInputs) -> None:
        for learner in stages(learners, lambda learner: learner.name):
            output = self._outputs[learner.name] = Output(learner, inputs)
            self.table[learner.name] = output.trial

    def _in_use(self) -> list[Learner]:
        return [own for own in self._learners if own.name in self._outputs]

    def _fit(self, near: StackerFit | None = None) -> StackerFit:
        fit = self._fit_to(priors_of(self._in_use(), self.inputs.graph), near)
        links = self._fit_links() if self.inputs.falls_back else None
        return fit if links is None else fit.beside(links)

    def _fit_links(self) -> StackerFit | None:
        """If some learners use features, and others do not."""
        of_links = _of_links(self._in_use())
        if len(of_links) in (0, len(self._in_use())):
            return None
        self._links = self._fit_to(priors_of(of_links, self.inputs.graph), self._links)
        return self._links

    def _fit_to(
        self, priors: dict[str, float], near: StackerFit | None = None
    ) -> StackerFit:
        held = {name: self._outputs[name].trial.held for name in priors}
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
        while (name := self.plan.learner_to_drop(fit.wald, fit.stake)) is not None:
            self._learners = [own for own in self._learners if own.name != name]
            fit = self._fit(fit)
        self._outputs = {own.name: self._outputs[own.name] for own in self._in_use()}
        links = self._fit_links() if self._may_fall_back else None
        kept = tuple(self.table[k.name].fitted for k in new if k in self._learners)
        self._rounds.append(Round(kept, fit.stacker, links.stacker if links else None))
        return fit

    def _add_round(
        self, new: Sequence[Learner], inputs: FitInputs, near: StackerFit
    ) -> StackerFit:
        self._learners = list(dict.fromkeys([*self._learners, *new]))
        self._try(new, inputs)
        return self._end_round(new, self._fit(near))

    def _later_rounds(self, fit: StackerFit) -> StackerFit:
        for done in stages(range(LATER_ROUNDS), lambda done: f"round {done + 2}"):
            if not (renewed := [own for own in self._learners if own.is_renewed]):
                break
            before, earlier = fit, (dict(self._outputs), self._learners)
            fit = self._add_round(renewed, self._next_inputs(), fit)
            if done and has_stalled(before.losses, fit.losses, fit.stake):
                # The earlier outputs are already known for all nodes.
                self._outputs, self._learners = earlier
                self.table |= {k: output.trial for k, output in self._outputs.items()}
                self._rounds.pop()
                return before
            del earlier
        return fit

    def _with_metapaths(self, fit: StackerFit) -> StackerFit:
        """They come after the rounds, so that only what the merged graph lacks is chosen."""
        with stage("", 0.6):
            inputs = self._next_inputs()
            known = [output.trial.held for output in self._outputs.values()]
            chosen, self.runners_up = choose_metapaths(inputs, known)
            if not chosen:
                return fit
            fit = self._add_round(chosen, inputs, fit)
            del inputs
        return self._later_rounds(fit)

    def _with_gated(self, fit: StackerFit) -> StackerFit | None:
        inputs = None
        for learner in stages(self._gated if self.inputs.labels.held else []):
            inputs = inputs or self._next_inputs()
            if learner.is_promising(replace(inputs)):
                if learner.wants_all_held and self.plan.wider:
                    return None
                fit, inputs = self._add_round([learner], inputs, fit), None
        return fit

    def _whole_outputs(self) -> dict[str, Tensor]:
        outputs = {}
        for own in stages(self._in_use(), lambda own: own.name):
            whole = outputs[own.name] = self._outputs[own.name].whole
            if own.is_label_free and own.name not in self.label_free:
                is_one = whole.size(1) == 1
                self.label_free[own.name] = whole if is_one else whole.mean(1, True)
        return outputs

    def _next_inputs(self) -> FitInputs:
        with stage("", 0.6):
            outputs, last = self._whole_outputs(), self._rounds[-1]
            renewed = {own.name for own in self._learners if own.is_renewed}
            found = last.hand_on(outputs, renewed, self.inputs)
        return replace(self.inputs, last=found)


def priors_of(learners: Sequence[Learner], graph: Structure) -> dict[str, float]:
    """Beside features, the links start without weight and have to earn it."""
    leading = _leading(learners)
    return {k.name: k.expected_weight(graph) if k in leading else 0 for k in learners}


def _of_links(learners: Iterable[Learner]) -> list[Learner]:
    return [learner for learner in learners if not learner.source.uses_features]


def _leading(learners: Sequence[Learner]) -> Sequence[Learner]:
    if any(own.source.uses_features for own in learners):
        return [own for own in learners if own.source is not Source.LINKS]
    return learners
