"""A fitted stack, and its prediction for any graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs, LastRound
from pyg_relprop.auto.learners.base import Learner, Source, State
from pyg_relprop.auto.stacking.stacker import Stacker
from pyg_relprop.auto.structure import Structure, Walker
from pyg_relprop.auto.targets import Target
from pyg_relprop.core.labels import Labels
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate, allocate_like
from pyg_relprop.utils.progress import stages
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

    def output(self, inputs: Inputs) -> Tensor:
        """``[predicted, folds, columns]``."""
        with one_thread(is_small(inputs) and self.learner.source is Source.LINKS):
            values = self.learner.predict(self.state, inputs, inputs.graph.predicted)
        return inputs.target.widen(values).mul_(self.scale)


@record
class Round:
    """Its ``learners`` predict anew. The stackers also weigh those of earlier rounds."""

    learners: tuple[FittedLearner, ...]
    stacker: Stacker
    links_only: Stacker | None = None

    def predict(self, outputs: Mapping[str, Tensor], inputs: Inputs) -> Tensor:
        """``[predicted, folds, columns]``, with the labels that each fold sees."""
        description, labels = inputs.description, inputs.labels
        hubness, lacks = description.hubness, description.lacks_features[:, None, None]
        out = allocate_like(
            hubness, len(hubness), labels.num_folds, inputs.target.width
        )
        for part in row_chunks(len(out), out.device):
            logits = self.stacker.logits(outputs, hubness, part)
            if inputs.falls_back and self.links_only is not None:
                of_links = self.links_only.logits(outputs, hubness, part)
                logits = of_links.where(lacks[part], logits)
            out[part] = inputs.target.predictions(logits)
        return labels.clamp(out)

    def hand_on(
        self, outputs: Mapping[str, Tensor], renewed: Set[str], inputs: Inputs
    ) -> LastRound:
        lasting = {name: own for name, own in outputs.items() if name not in renewed}
        return LastRound(self.predict(outputs, inputs), inputs.labels, lasting)


@record
class Stack:
    """The last round's predictions are smoothed over some steps, and sharpened again."""

    target: Target
    rounds: tuple[Round, ...] = ()
    smoothing: int = 0
    inverse_temperature: float = 1.0

    def predict(
        self,
        inputs: Inputs,
        known: Mapping[str, Tensor],
        output: Callable[[FittedLearner, Inputs], Tensor] = FittedLearner.output,
    ) -> Tensor:
        """``[predicted, folds, columns]``. ``known`` outputs are not computed again."""
        graph, blank, renewed = inputs.graph, inputs.last, set[str]()
        if not self.rounds:
            return blank.predictions
        outputs: dict[str, Tensor] = {}
        for place, current in enumerate(stages(self.rounds)):
            new = {own.learner.name: own for own in current.learners}
            last = replace(blank)  # Work that is kept on it ends with the round.
            if renews := {name for name, own in new.items() if own.learner.is_renewed}:
                last = self.rounds[place - 1].hand_on(outputs, renewed, inputs)
            outputs = {k: outputs[k] for k in current.stacker.weights if k not in new}
            outputs |= {name: known[name] for name in new if name in known}
            for name in stages([name for name in new if name not in known], str):
                outputs[name] = stored(output(new[name], replace(inputs, last=last)))
            renewed |= renews
        del last
        with one_thread(is_small(inputs)):
            sums = self.rounds[-1].predict(outputs, inputs)
            del outputs
            ((_, sums, mass),) = smoothings(graph, sums, [self.smoothing])
            for part in row_chunks(len(sums), sums.device):
                rows = sums[part] / mass[part]
                sums[part] = sharpened(rows, self.target, self.inverse_temperature)
        return sums

    def scores(self, predictions: Tensor, like: Labels) -> Tensor:
        """With all the columns of some labels, in their units and float type."""
        decoded = self.target.decode(predictions).to(like.dtype).to(like.device)
        scores = decoded.new_zeros(len(decoded), like.num_classes)
        scores[:, self.target.columns] = decoded
        return scores


def is_small(inputs: Inputs) -> bool:
    graph = inputs.graph
    scores = len(graph.everyone) * inputs.target.width
    return scores <= SMALL_SCORES and graph.links.num_entries <= SMALL_ENTRIES


def stored(output: Tensor) -> Tensor:
    """At unit scale, three digits are plenty."""
    if output.numel() <= HALVED_ENTRIES or output.dtype == torch.float16:
        return output
    largest = torch.finfo(torch.float16).max
    out = allocate(*output.shape, dtype=torch.float16, device=output.device)
    return out.copy_(output.clamp_(-largest, largest))


def smoothings(
    graph: Structure, sums: Tensor, lengths: Sequence[int]
) -> Iterator[tuple[int, Tensor, Tensor]]:
    """For ever longer walks, the ``sums`` of the predictions that they meet, and their mass."""
    mass, walkers = torch.ones_like(sums[:, :1, :1]), None
    for length in stages(lengths):
        if length:
            walkers = walkers or [Walker(graph, own, own) for own in (sums, mass)]
            for walker in walkers:
                walker.walk_to(length)
        yield length, sums, mass


def sharpened(
    predictions: Tensor, target: Target, inverse_temperature: float
) -> Tensor:
    """At 0 they are the baseline."""
    if inverse_temperature == 1:
        return predictions
    base = target.logits(target.baseline)
    logits = base.lerp(target.logits(predictions), inverse_temperature)
    return target.predictions(logits)
