"""What a fitted learner says of a graph, computed when it is asked for."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Learner, Source, State
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.memory import converted
from pyg_relprop.utils.keeping import kept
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
    """What a learner says of all predicted nodes."""

    def __init__(self, whole: Tensor) -> None:
        self._values = _stored(whole)

    def at(self, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]``, which must not be changed."""
        return nodes.of_predicted(self._values)

    def merged(self) -> "Output | None":
        """The mean of the folds, unless that would take a prediction."""
        is_one = self._values.size(1) == 1
        return self if is_one else Output(self._values.mean(1, keepdim=True))


class LazyOutput(Output):
    """Once it has predicted all nodes, it keeps that in place of the learner's work.

    ``held`` stands in for what the learner says of the held nodes.
    """

    def __init__(
        self, fitted: FittedLearner, inputs: Inputs, held: Tensor | None = None
    ) -> None:
        self._fitted, self._held = fitted, held
        self._inputs: Inputs | None = inputs

    def at(self, nodes: Nodes) -> Tensor:
        inputs = self._inputs
        if inputs is not None and nodes is not inputs.graph.predicted:
            return self._predict(inputs, nodes)
        self._complete()
        return super().at(nodes)

    def merged(self) -> Output | None:
        return super().merged() if self._inputs is None else None

    @kept
    def _complete(self) -> None:
        inputs = self._inputs
        assert inputs is not None
        self._values, self._inputs = self._predict(inputs, inputs.graph.predicted), None

    def _predict(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        values = self._fitted.output(inputs, nodes)
        if self._held is not None:
            places, own = nodes.find(inputs.labels.held)
            values[places, inputs.labels.held_fold[own]] = self._held[own]
        return _stored(values)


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
    is_whole = sample.nodes is inputs.graph.predicted
    output = Output(values) if is_whole else LazyOutput(fitted, inputs, held)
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
