"""A fitted stack, and its prediction for any graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs, LastRound
from pyg_relprop.auto.stacking.outputs import (
    FittedLearner,
    LazyOutput,
    Output,
    is_small,
)
from pyg_relprop.auto.stacking.stacker import Stacker
from pyg_relprop.auto.structure import Structure, Walker
from pyg_relprop.auto.targets import Target
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record
from pyg_relprop.utils.torch_state import one_thread

LIKELIEST = 8  # The classes that a node keeps in a streamed stack.
# Some learners pass over the whole graph for each slab, so slabs must not be too many.
SLAB_ENTRIES, MOST_SLABS = 1 << 24, 64


@record
class Round:
    """Its ``learners`` predict anew. The stackers also weigh those of earlier rounds."""

    learners: tuple[FittedLearner, ...]
    stacker: Stacker
    links_only: Stacker | None = None
    is_streamed: bool = False

    def predict(
        self, outputs: Mapping[str, Output], inputs: Inputs, nodes: Nodes
    ) -> Tensor:
        """``[nodes, folds, columns]``, with the labels that each fold sees."""
        shape = len(nodes), inputs.labels.num_folds, inputs.target.width
        out = allocate_like(inputs.description.hubness, *shape)
        for place, predictions in self._chunks(outputs, inputs, nodes):
            out[place] = predictions
        return inputs.labels.clamp(out, nodes)

    def hand_on(
        self, outputs: Mapping[str, Output], renewed: Set[str], inputs: Inputs
    ) -> LastRound:
        labels, nodes = inputs.labels, inputs.graph.predicted
        if self.is_streamed:
            found = self.for_held(outputs, inputs)
            return replace(found, likeliest=self._likeliest(outputs, inputs))
        predictions = self.predict(outputs, inputs, nodes)
        lasting = {k: own.at(nodes) for k, own in outputs.items() if k not in renewed}
        held = predictions[labels.held.places, labels.held_fold]
        return LastRound(predictions, labels, held, lasting)

    def for_held(self, outputs: Mapping[str, Output], inputs: Inputs) -> LastRound:
        """Hands on nothing but the out-of-fold predictions."""
        labels = inputs.labels
        held = self.predict(outputs, inputs, labels.held)[labels.held_in(labels.held)]
        return replace(LastRound.before_any(labels), out_of_fold=held)

    def _likeliest(self, outputs: Mapping[str, Output], inputs: Inputs) -> TopEntries:
        labels, graph, width = inputs.labels, inputs.graph, inputs.target.width
        nodes = graph.predicted
        top = TopEntries.empty(len(nodes), min(LIKELIEST, width), width, graph.device)
        seen = (labels.visible.flatten() * labels.are_spread).nonzero()[:, 0]
        for part in row_chunks(len(seen), seen.device):
            top.put(labels.all.index[seen[part]], labels.truth(seen[part]).rows)
        others = nodes.subset(~mask_of(labels.all.index[seen], len(nodes)))
        for place, predictions in self._chunks(outputs, inputs, others):
            top.put(others.places[place], predictions[:, 0])
        return top

    def _chunks(
        self, outputs: Mapping[str, Output], inputs: Inputs, nodes: Nodes
    ) -> Iterator[tuple[slice, Tensor]]:
        """The predictions, without any label, and their places among the ``nodes``."""
        description, target = inputs.description, inputs.target
        slabs = [(slice(0, len(nodes)), nodes)]
        if self.is_streamed:
            least = len(inputs.graph.predicted) // MOST_SLABS
            slabs = [*nodes.slabs(max(SLAB_ENTRIES // target.width, least))]
        for place, slab in stages(slabs):
            found = {name: outputs[name].at(slab) for name in stages([*outputs], str)}
            hubness = slab.of_predicted(description.hubness)
            lacks = slab.of_predicted(description.lacks_features)[:, None, None]
            for part in row_chunks(len(slab), hubness.device):
                logits = self.stacker.logits(found, hubness, part)
                if inputs.falls_back and self.links_only is not None:
                    of_links = self.links_only.logits(found, hubness, part)
                    logits = of_links.where(lacks[part], logits)
                start, stop = place.start + part.start, place.start + part.stop
                yield slice(start, min(stop, place.stop)), target.predictions(logits)
            del found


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
        nodes: Nodes,
        known: Mapping[str, Output],
        output: Callable[[FittedLearner, Inputs], Output] = LazyOutput,
    ) -> Tensor:
        """``[nodes, folds, columns]``. ``known`` outputs are not computed again."""
        if not self.rounds:
            return nodes.of_predicted(inputs.last.predictions)
        last, everyone = self.rounds[-1], inputs.graph.predicted
        is_known = known.keys() >= last.stacker.weights.keys()
        outputs = known if is_known else self._last_outputs(inputs, known, output)
        outputs = {name: outputs[name] for name in last.stacker.weights}
        # A product for most of the nodes is quicker on the whole matrix.
        is_most = 2 * len(nodes) > len(everyone) and not last.is_streamed
        computed = everyone if self.smoothing or is_most else nodes
        with one_thread(is_small(inputs)):
            sums = last.predict(outputs, inputs, computed)
            del outputs
            ((_, sums, mass),) = smoothings(inputs.graph, sums, [self.smoothing])
            places = computed.find(nodes)[0]
            # The nodes ascend, so their rows can move up within the array.
            for part in row_chunks(len(nodes), sums.device):
                rows = sums[places[part]] / mass[places[part]]
                rows = sharpened(rows, self.target, self.inverse_temperature)
                sums[part.start : part.start + len(rows)] = rows
        return sums[: len(nodes)]

    def _last_outputs(
        self,
        inputs: Inputs,
        known: Mapping[str, Output],
        output: Callable[[FittedLearner, Inputs], Output],
    ) -> dict[str, Output]:
        outputs, renewed = dict[str, Output](), set[str]()
        for place, current in enumerate(stages(self.rounds)):
            new = {own.learner.name: own for own in current.learners}
            last = replace(inputs.last)  # Work that is kept on it ends with the round.
            if renews := {name for name, own in new.items() if own.learner.is_renewed}:
                last = self.rounds[place - 1].hand_on(outputs, renewed, inputs)
            outputs = {k: outputs[k] for k in current.stacker.weights if k not in new}
            for name, own in new.items():
                given = replace(inputs, last=last)
                outputs[name] = known[name] if name in known else output(own, given)
            renewed |= renews
        return outputs

    def scores(self, predictions: Tensor, like: Labels) -> Tensor:
        """With all the columns of some labels, in their units and float type."""
        decoded = self.target.decode(predictions).to(like.dtype).to(like.device)
        scores = decoded.new_zeros(len(decoded), like.num_classes)
        scores[:, self.target.columns] = decoded
        return scores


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
