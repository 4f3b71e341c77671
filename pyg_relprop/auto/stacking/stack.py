"""A fitted stack, and its prediction for any graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs, LastRound
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.stacking.outputs import Output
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

# Some learners pass over the whole graph for each slab, so slabs must not be too many.
SLAB_ENTRIES, MOST_SLABS = 1 << 24, 64


@record("round")
class Round:
    """Its ``learners`` predict anew. The stackers also weigh those of earlier rounds.

    A node hands on its ``top_k`` columns. If those are not all, no array holds all.
    """

    learners: tuple[Learner, ...]
    stacker: Stacker
    links_only: Stacker | None
    top_k: int

    def predict(
        self, outputs: Mapping[str, Output], inputs: Inputs, nodes: Nodes
    ) -> Tensor:
        """``[nodes, folds, columns]``, with the labels that each fold sees."""
        shape = len(nodes), inputs.labels.num_folds, inputs.target.width
        out = allocate_like(inputs.description.hubness, *shape)
        for places, predictions in self._chunks(outputs, inputs, nodes):
            out[torch.searchsorted(nodes.places, places)] = predictions
        return inputs.labels.clamp(out, nodes)

    def hand_on(self, outputs: Mapping[str, Output], inputs: Inputs) -> LastRound:
        labels, nodes = inputs.labels, inputs.graph.predicted
        if self.top_k < inputs.target.width:
            last = self.for_held(outputs, inputs)
            return replace(last, top=self._top(outputs, inputs))
        predictions = self.predict(outputs, inputs, nodes)
        lasting = {
            name: v.at(nodes) for name, v in outputs.items() if not v.learner.is_renewed
        }
        scales = {name: outputs[name].scale for name in lasting}
        held = predictions[labels.held.places, labels.held_fold]
        return LastRound(predictions, labels, held, lasting, scales)

    def for_held(self, outputs: Mapping[str, Output], inputs: Inputs) -> LastRound:
        """Hands on nothing but the out-of-fold predictions."""
        labels = inputs.labels
        held = self.predict(outputs, inputs, labels.held)[labels.held_in(labels.held)]
        return replace(LastRound.before_any(labels), out_of_fold=held)

    def _top(self, outputs: Mapping[str, Output], inputs: Inputs) -> TopEntries:
        labels = inputs.labels
        nodes = inputs.graph.predicted
        device = inputs.graph.device
        seen = (labels.visible.flatten() * labels.are_spread).nonzero()[:, 0]
        parts = (seen[part] for part in row_chunks(len(seen), device))
        given = ((labels.all.index[part], labels.truth(part).rows) for part in parts)
        others = nodes.subset(~mask_of(labels.all.index[seen], len(nodes)))
        chunks = self._chunks(outputs, inputs, others)
        found = ((places, rows[:, 0]) for places, rows in chunks)
        shape = len(nodes), inputs.target.width
        return TopEntries.of(chain(given, found), shape, self.top_k, device)

    def _chunks(
        self, outputs: Mapping[str, Output], inputs: Inputs, nodes: Nodes
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """The places of some of the nodes, and their predictions without any label."""
        description, target = inputs.description, inputs.target
        for slab in self._slabs(inputs, nodes):
            found = {name: outputs[name].at(slab) for name in stages([*outputs], str)}
            hubness = slab.of_predicted(description.hubness)
            for part, chunk in slab.chunks():
                logits = self.stacker.logits(found, hubness, part)
                if inputs.falls_back and self.links_only is not None:
                    has_features = chunk.of_graph(description.has_features)
                    of_links = self.links_only.logits(found, hubness, part)
                    logits = logits.where(has_features[:, None, None], of_links)
                yield chunk.places, target.predictions(logits)
            del found

    def _slabs(self, inputs: Inputs, nodes: Nodes) -> Iterator[Nodes]:
        """One at a time, since a slab keeps a copy of its nodes' links."""
        if self.top_k >= inputs.target.width:
            yield nodes
            return
        least = len(inputs.graph.predicted) // MOST_SLABS
        size = max(SLAB_ENTRIES // inputs.target.width, least)
        for start in stages(range(0, len(nodes), size)):
            yield nodes.subset(slice(start, start + size))


@record("stack")
class Stack:
    """The last round's predictions are smoothed over some steps, and sharpened again."""

    target: Target
    rounds: tuple[Round, ...] = ()
    smoothing: int = 0
    inverse_temperature: float = 1.0

    @property
    def learners(self) -> list[Learner]:
        return [learner for current in self.rounds for learner in current.learners]

    def predict(
        self,
        inputs: Inputs,
        nodes: Nodes,
        known: Mapping[str, Output],
        output: Callable[[Learner, Inputs], Output] = Output,
    ) -> Tensor:
        """``[nodes, folds, columns]``. ``known`` outputs are not computed again."""
        if not self.rounds:
            return nodes.of_predicted(inputs.last.predictions)
        last, everyone = self.rounds[-1], inputs.graph.predicted
        if not known.keys() >= last.stacker.weights.keys():
            known = self.last_outputs(inputs, known, output)
        # A product for most of the nodes is quicker on the whole matrix.
        is_most = 2 * len(nodes) > len(everyone) and last.top_k == self.target.width
        computed = everyone if self.smoothing or is_most else nodes
        known = {name: known[name] for name in last.stacker.weights}
        sums = last.predict(known, inputs, computed)
        del known
        ((_, mass),) = smoothings(inputs.graph, sums, [self.smoothing])
        places = computed.find(nodes)[0]
        # The nodes ascend, so their rows can move up within the array.
        for part in row_chunks(len(nodes), sums.device):
            rows = sums[places[part]] / mass[places[part]]
            rows = self.target.sharpened(rows, self.inverse_temperature)
            sums[: len(nodes)][part] = rows
        return sums[: len(nodes)]

    def last_outputs(
        self,
        inputs: Inputs,
        known: Mapping[str, Output],
        output: Callable[[Learner, Inputs], Output],
    ) -> dict[str, Output]:
        outputs: dict[str, Output] = {}
        for place, current in enumerate(stages(self.rounds)):
            given = inputs.first_round()
            new = {learner.name: learner for learner in current.learners}
            if any(learner.is_renewed for learner in current.learners):
                before = self.rounds[place - 1]
                given = replace(inputs, last=before.hand_on(outputs, inputs))
            kept = (name for name in current.stacker.weights if name not in new)
            outputs = {name: outputs[name] for name in kept}
            for name, learner in new.items():
                outputs[name] = known.get(name) or output(learner, given)
        return outputs

    def scores(self, predictions: Tensor, like: Labels) -> Tensor:
        """With all the columns of some labels, in their units and float type."""
        decoded = self.target.decode(predictions).to(like.dtype).to(like.device)
        scores = decoded.new_zeros(len(decoded), like.num_classes)
        scores[:, self.target.columns] = decoded
        return scores


def smoothings(
    graph: Structure, sums: Tensor, lengths: Sequence[int]
) -> Iterator[tuple[int, Tensor]]:
    """Adds to the ``sums`` the predictions that ever longer walks meet, and gives their mass."""
    mass, walkers = torch.ones_like(sums[:, :1, :1]), None
    for length in stages(lengths):
        if length:
            walkers = walkers or [Walker(graph, sums), Walker(graph, mass)]
            for walker in walkers:
                walker.walk_to(length)
        yield length, mass
