"""The base learners of a large graph, which do not depend on the seed.

They see a fold that hides a pool of labels. The seed chooses those that fit the stacker.
"""

from collections.abc import Iterable

from pyg_relprop.auto.inputs import FoldedLabels, Inputs
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.stacking.outputs import Output, Trial, try_learner
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.utils.keeping import kept


class Pool:
    """If it ``is_shared``, it caches its learners' work for the seeds that follow."""

    def __init__(
        self, inputs: Inputs, learners: Iterable[Learner], is_shared: bool
    ) -> None:
        self._inputs, self._is_shared = inputs, is_shared
        # The seed's held-out labels choose the gated learners, and others read its predictions.
        self.learners = {
            learner.name: learner
            for learner in learners
            if learner.is_cross_fitted or not (learner.is_gated or learner.is_renewed)
        }

    def trial(self, name: str, labels: FoldedLabels) -> tuple[Trial, Output]:
        """For the held-out nodes of some ``labels``."""
        trial, output = self._shared(name) if self._is_shared else self._try(name)
        is_held = labels.is_held[self._inputs.labels.is_held]
        return trial._replace(held=trial.held[is_held]), output

    def known(self, fitted: Iterable[Learner]) -> dict[str, Output]:
        """The outputs with all labels that other seeds need too."""
        names = [learner.name for learner in fitted if not learner.is_label_free]
        shared = self.learners if self._is_shared else {}
        return {name: self._output(name) for name in names if name in shared}

    def _try(self, name: str) -> tuple[Trial, Output]:
        return try_learner(self.learners[name], self._inputs.first_round())

    _shared = kept(_try)

    @kept
    def _output(self, name: str) -> Output:
        folds = Folds.hiding_nothing(self._inputs.labels.all)
        return Output(self._shared(name)[0].learner, self._inputs.first_round(folds))
