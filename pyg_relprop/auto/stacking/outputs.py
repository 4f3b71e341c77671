"""What a fitted learner says of a graph, computed when it is asked for."""

import copy
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Learner, Source, State
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.memory import converted
from pyg_relprop.utils.records import record
from pyg_relprop.utils.torch_state import one_thread

HALVED_ENTRIES = 1 << 23  # Larger outputs are stored in half precision.
# On graphs this small, one thread does all but the features.
SMALL_SCORES, SMALL_ENTRIES = 100_000, 500_000


@record
class FittedLearner:
    """``scale`` gives its output a mean square of 1, so that the stacker's priors suit it."""

    learner: Learner
    state: State
    scale: Tensor

    def output(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        with one_thread(is_small(inputs) and self.learner.source is Source.LINKS):
            values = self.learner.predict(self.state, inputs, nodes)
        return inputs.target.widen(values).mul_(self.scale)


class Trial(NamedTuple):
    """A column of the out-of-fold table: ``held`` is ``[held, columns]``, at unit scale.

    ``fitted`` is ready for predictions with one fold.
    """

    fitted: FittedLearner
    held: Tensor


class Output:
    """Once it has predicted all nodes, it keeps that in place of the learner's work.

    ``held`` stands in for what the learner says of the held nodes.
    """

    def __init__(
        self, fitted: FittedLearner, inputs: Inputs, held: Tensor | None = None
    ) -> None:
        self._source: tuple[FittedLearner, Inputs] | Tensor = fitted, inputs
        self._held = held

    def at(self, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]``, which must not be changed."""
        if isinstance(self._source, Tensor):
            return nodes.of_predicted(self._source)
        fitted, inputs = self._source
        values = fitted.output(inputs, nodes)
        if self._held is not None:
            places, own = nodes.find(inputs.labels.held)
            values[places, inputs.labels.held_fold[own]] = self._held[own]
        values = _stored(values)
        if nodes is inputs.graph.predicted:
            self._source = values
        return values

    def holding(self, whole: Tensor) -> "Output":
        """Another one, with these values for all nodes."""
        other = copy.copy(self)
        other._source = _stored(whole)
        return other

    def merged(self) -> "Output | None":
        """The mean of the folds, if all nodes have been predicted."""
        if not isinstance(whole := self._source, Tensor):
            return None
        return self if whole.size(1) == 1 else self.holding(whole.mean(1, True))


def try_learner(learner: Learner, shared: FitInputs) -> tuple[Trial, Output]:
    """Fits it, and predicts the screening sample."""
    inputs, target, sample = replace(shared), shared.target, shared.sample
    with one_thread(is_small(inputs) and learner.source is Source.LINKS):
        state, out_of_fold = learner.fit(inputs)
        values = target.widen(learner.predict(state, inputs, sample.nodes))
    if out_of_fold is not None:
        values[sample.out_of_fold] = target.widen(out_of_fold)
    fitted = FittedLearner(learner, state, sample.unit_scale(values))
    held = values.mul_(fitted.scale)[sample.out_of_fold]
    output = Output(fitted, inputs, held)
    if sample.nodes is inputs.graph.predicted:
        output = output.holding(values)
    return Trial(replace(fitted, state=state.merged()), held), output


def is_small(inputs: Inputs) -> bool:
    graph = inputs.graph
    scores = len(graph.everyone) * inputs.target.width
    return scores <= SMALL_SCORES and graph.links.num_entries <= SMALL_ENTRIES


def _stored(output: Tensor) -> Tensor:
    """At unit scale, three digits are plenty."""
    if output.numel() <= HALVED_ENTRIES or output.dtype == torch.float16:
        return output
    largest = torch.finfo(torch.float16).max
    return converted(output.clamp_(-largest, largest), torch.float16)
