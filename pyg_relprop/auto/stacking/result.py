"""A stack together with what its fit has seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.stacking.outputs import Output, Trial, try_learner
from pyg_relprop.auto.stacking.priors import priors_of
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.stacking.stacker import cross_fitted
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.folds.stratified import Folds


@dataclass(frozen=True)
class StackFit:
    """``inputs`` are those of the first round.

    Attributes:
        table: The out-of-fold table, with the last trial of every learner that was tried.
        errors: Of the finished stack, at the held-out nodes and at the validation nodes.
        known: The outputs that a pass with all labels need not compute again.
    """

    stack: Stack
    inputs: Inputs
    table: Mapping[str, Trial]
    chance_of_real_signal: float
    errors: tuple[Tensor, Tensor]
    known: dict[str, Output]

    @property
    def weights(self) -> dict[str, float]:
        """Of the learners in the last round, as means over the columns."""
        return self.stack.rounds[-1].stacker.mean_weights

    def refitted(self, folds: Folds) -> "StackFit":
        """With the label-free learners fitted again, on folds that do not all hide one block."""
        inputs, known = self.inputs.first_round(folds), dict(self.known)

        def again(learner: Learner) -> Learner:
            if not learner.is_label_free or learner.is_cross_fitted:
                return learner
            known.pop(learner.name, None)
            return try_learner(learner, inputs)[0].learner

        rounds = (
            replace(current, learners=(*map(again, current.learners),))
            for current in self.stack.rounds
        )
        return replace(self, stack=replace(self.stack, rounds=(*rounds,)), known=known)

    def predict_hidden(self, folds: Folds, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]`` for other folds. The learners are fitted to what
        each sees, and the stackers and the finish stay."""
        inputs = replace(self.inputs.first_round(folds), cache={})
        return self.stack.predict(
            inputs, nodes, {}, lambda *pair: try_learner(*pair)[1]
        )

    def cross_fitted(self, names: Sequence[str] = (), **further: Tensor) -> Tensor:
        """``[held, columns]``, from some learners of the table and any ``further`` outputs.
        Without names it is of the last round, and as sure as the finished stack."""
        is_part = bool(names or further)
        trials = {
            name: self.table[name] for name in (names if is_part else self.weights)
        }
        priors = priors_of([trial.learner for trial in trials.values()], self.inputs)
        outputs = {name: trial.held for name, trial in trials.items()} | further
        priors |= dict.fromkeys(further, 0)
        found, chance = cross_fitted(outputs, priors, self.inputs)
        # Linked nodes share their luck, so some would survive the cross-fitting.
        sureness = chance >= 0.5 if is_part else self.chance_of_real_signal
        return self.inputs.target.sharpened(found, sureness)

    def held_out(
        self, train: Labels, names: Sequence[str] = (), **further: Tensor
    ) -> tuple[Tensor, Labels]:
        """The same as scores, and the labels of those nodes."""
        scores = self.stack.scores(self.cross_fitted(names, **further), train)
        return scores, train.subset(self.inputs.labels.is_held)
