"""What a fitted learner says of a graph, computed when it is asked for."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner, Predict
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.memory import converted
from pyg_relprop.utils.keeping import kept

HALVED_ENTRIES = 1 << 23  # Larger outputs are stored in half precision.


class Trial(NamedTuple):
    """A column of the out-of-fold table: ``held`` is ``[held, columns]``."""

    learner: Learner
    held: Tensor

    def score(self, inputs: Inputs) -> float:
        return inputs.target.score_alone(self.held, inputs.labels.held_truth)


@dataclass(eq=False)
class Output:
    """Once it has the ``values`` of all predicted nodes, it lets the learner's work go.

    ``held`` stands in for what the learner says of the held-out nodes.
    """

    learner: Learner
    inputs: Inputs | None
    predict: Predict | None = None
    held: Tensor | None = None
    values: Tensor | None = None

    @property
    def scale(self) -> Tensor:
        return cast(Tensor, self.learner.scale)

    def at(self, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]``, which must not be changed."""
        if self.inputs is not None and nodes is not self.inputs.graph.predicted:
            return self._computed(self.inputs, nodes)
        return nodes.of_predicted(self._whole())

    @kept
    def _whole(self) -> Tensor:
        if self.inputs is not None:
            self.values = self._computed(self.inputs, self.inputs.graph.predicted)
        self.inputs = self.predict = None
        assert self.values is not None
        return self.values

    def _computed(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        self.predict = self.predict or self.learner.predictor(inputs)
        values = inputs.target.widen(self.predict(nodes))
        values *= self.scale
        if self.held is not None:
            places, held = nodes.find(inputs.labels.held)
            values[places, inputs.labels.held_fold[held]] = self.held[held]
        return _stored(values)


def try_learner(learner: Learner, inputs: Inputs) -> tuple[Trial, Output]:
    """Fits it, and predicts the screening sample."""
    (fitted, predict, out_of_fold), sample = learner.fit(inputs), inputs.sample
    values = inputs.target.widen(predict(sample.nodes))
    if out_of_fold is not None:
        values[sample.out_of_fold] = inputs.target.widen(out_of_fold)
    scale = sample.unit_scale(values) ** (not learner.keeps_scale)
    fitted = replace(fitted, scale=scale)
    trial = Trial(fitted, values.mul_(scale)[sample.out_of_fold])
    if sample.nodes is inputs.graph.predicted:
        return trial, Output(fitted, None, values=_stored(values))
    return trial, Output(fitted, inputs, predict, trial.held)


def _stored(output: Tensor) -> Tensor:
    """At unit scale, three digits are plenty."""
    if output.numel() <= HALVED_ENTRIES:
        return output
    largest = torch.finfo(torch.float16).max
    return converted(output.clamp_(-largest, largest), torch.float16)
