"""A base learner's predictions during a fit."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from pyg_relprop.auto.inputs import FitInputs
from pyg_relprop.auto.learners.base import Learner, Source
from pyg_relprop.auto.stacking.stack import FittedLearner, is_small, stored
from pyg_relprop.utils.torch_state import one_thread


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
