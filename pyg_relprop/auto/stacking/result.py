"""A stack together with what its fit has seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.stacking.outputs import FittedLearner, Output, Trial, try_learner
from pyg_relprop.auto.stacking.rounds import priors_of
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.auto.stacking.stacker import cross_fitted
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes


@dataclass(frozen=True)
class StackFit:
    """``inputs`` are those of the first round.

    Attributes:
        table: The out-of-fold table, with the last trial of every learner that was tried.
        runners_up: The scores alone of the best metapaths, chosen or not.
        known: The outputs that a pass with all labels need not compute again.
    """

    stack: Stack
    inputs: FitInputs
    table: Mapping[str, Trial]
    runners_up: Sequence[tuple[Learner, float]]
    chance_of_real_signal: float
    known: dict[str, Output]

    @property
    def weights(self) -> dict[str, float]:
        """Of the learners in the last round, as means over the columns."""
        return self.stack.rounds[-1].stacker.mean_weights

    def refitted(self, first: Inputs) -> "StackFit":
        """With the label-free learners fitted again, on folds that do not all hide one block."""
        inputs = FitInputs.of(first, self.inputs.budget)

        def again(fitted: FittedLearner) -> FittedLearner:
            if not fitted.learner.is_label_free or fitted.learner.sees_hidden_labels:
                return fitted
            return try_learner(fitted.learner, inputs)[0].fitted

        rounds = self.stack.rounds
        found = (replace(k, learners=tuple(map(again, k.learners))) for k in rounds)
        known = {
            name: output
            for name, output in self.known.items()
            if self.table[name].fitted.learner.sees_hidden_labels
        }
        return replace(
            self, stack=replace(self.stack, rounds=tuple(found)), known=known
        )

    def predict_hidden(self, first: Inputs, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]`` for other folds. The learners are fitted to what
        each sees, and the stackers and the finish stay."""
        budget = replace(self.inputs.budget, folds=first.labels.num_folds)

        def refitted(fitted: FittedLearner, inputs: Inputs) -> Output:
            return try_learner(fitted.learner, FitInputs.of(inputs, budget))[1]

        return self.stack.predict(first, nodes, {}, refitted)

    def held_out(
        self, train: Labels, names: Sequence[str] = (), **further: Tensor
    ) -> tuple[Tensor, Labels]:
        """Cross-fitted scores ``[held, classes]``, and the labels of those nodes.

        They stack some learners of the table, by default those of the last round, and any
        ``further`` outputs.
        """
        trials = {name: self.table[name] for name in names or self.weights}
        learners = [trial.fitted.learner for trial in trials.values()]
        priors = priors_of(learners, self.inputs)
        outputs = {name: trial.held for name, trial in trials.items()} | further
        found = cross_fitted(outputs, priors | dict.fromkeys(further, 0), self.inputs)
        return self.stack.scores(found, train), train.subset(self.inputs.labels.is_held)
