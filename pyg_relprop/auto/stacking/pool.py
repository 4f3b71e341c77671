"""The base learners of a large graph, which do not depend on the seed.

They see a fold that hides a pool of labels. The seed chooses those that fit the stacker.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pyg_relprop.auto.inputs import FitInputs, FoldedLabels, Inputs
from pyg_relprop.auto.learners.base import GatedLearner, Learner
from pyg_relprop.auto.stacking.outputs import LazyOutput, Output, Trial, try_learner
from pyg_relprop.auto.stacking.stack import Stack
from pyg_relprop.utils.keeping import kept


@dataclass(frozen=True, eq=False)
class Pool:
    """If it ``is_shared``, it keeps its learners' work for the seeds that follow."""

    inputs: FitInputs
    with_all_labels: Inputs
    is_shared: bool
    _tried: list[Learner] = field(default_factory=list, init=False)

    def holds(self, learner: Learner, listed: Sequence[Learner]) -> bool:
        """Metapaths and gated learners are chosen by the seed's held labels, and others read
        its predictions. One that sees all labels is the same for every seed."""
        is_gated = isinstance(learner, GatedLearner) and not learner.sees_hidden_labels
        return learner in listed and not learner.is_renewed and not is_gated

    def trial(self, learner: Learner, labels: FoldedLabels) -> tuple[Trial, Output]:
        """For the held nodes of some ``labels``."""
        trial, output = self._shared(learner) if self.is_shared else self._try(learner)
        is_held = labels.is_held[self.inputs.labels.is_held]
        return trial._replace(held=trial.held[is_held]), output

    def known(self, stack: Stack) -> dict[str, Output]:
        """The outputs of a ``stack`` with all labels that other seeds need too."""
        fitted = [own.learner for k in stack.rounds for own in k.learners]
        tried = [own for own in fitted if own in self._tried and not own.is_label_free]
        return {own.name: self._output(own) for own in tried}

    def _try(self, learner: Learner) -> tuple[Trial, Output]:
        return try_learner(learner, self.inputs.fresh())

    @kept
    def _shared(self, learner: Learner) -> tuple[Trial, Output]:
        self._tried.append(learner)
        return self._try(learner)

    @kept
    def _output(self, learner: Learner) -> Output:
        return LazyOutput(self._shared(learner)[0].fitted, self.with_all_labels.fresh())
