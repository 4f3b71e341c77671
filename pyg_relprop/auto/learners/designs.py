"""What the stages of "all labels" read, a chunk of nodes at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.structure import inverse_degree
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.torch_state import CPU


class Columns(NamedTuple):
    """Sparse ``words``, dense ``parts``, and the logits that a stage starts from."""

    words: Csr
    parts: list[Tensor]
    start: Tensor


class FeatureDesign:
    """Every column of a node, and the means of its neighbours' leading directions.

    It also has the means of their words along the last ``word_sides`` of the graph's sides.
    The links that close triangles are a further side, if it ``counts_triangles``.
    """

    def __init__(
        self, inputs: Inputs, rank: int, word_sides: int, counts_triangles: bool
    ) -> None:
        self.description, self.target = inputs.description, inputs.target
        self.graph, self.word_sides, self._rank = inputs.graph, word_sides, rank
        self.triangles = [self.graph.triangles] if counts_triangles else []
        self.sides = [*self.graph.sides, *self.triangles]
        self._closed = [side.degree(torch.float32).log1p() for side in self.triangles]
        self._words = _words(self.description)
        self._means = [
            side.to_scipy().multiply(inverse_degree(side).cpu().numpy()).tocsr()
            for side in self.graph.sides[::-1][:word_sides]
        ]

    @classmethod
    def suited_to(cls, inputs: Inputs, rank: int, most_words: int) -> "FeatureDesign":
        graph = inputs.graph
        entries = _words(inputs.description).nnz * graph.links.num_entries
        has_few_words = 0 < entries / len(graph.everyone) ** 2 <= most_words
        word_sides = min(len(graph.sides), 2) if has_few_words else 0
        return cls(inputs, rank, word_sides, graph.has_few_wedges)

    def words(self, nodes: Nodes, with_neighbours: bool) -> Csr:
        numbers = nodes.numbers.cpu().numpy()
        around = [mean[numbers] @ self._words for mean in self._means * with_neighbours]
        joined = scipy.sparse.hstack([self._words[numbers], *around], "csr")
        return Csr.from_scipy(joined, self.graph.device)

    def own(self, nodes: Nodes) -> list[Tensor]:
        """The parts that every stage reads: the leading directions and the degrees."""
        leading = nodes.of_graph(self.description.embedded)[:, -self._rank :]
        degrees = nodes.of_predicted(self.description.degrees)
        return [
            leading,
            torch.cat([degrees, *map(nodes.of_graph, self._closed)], dim=1),
        ]

    def read(self, nodes: Nodes) -> Columns:
        embedded = self.description.embedded
        parts = [*self.own(nodes), *_numbers(self.description, nodes)]
        parts += [_mean(side, nodes, embedded)[:, -self._rank :] for side in self.sides]
        start = self.target.logits(self.target.baseline)
        return Columns(self.words(nodes, True), parts, start)


class Predictions:
    """Those of the predicted nodes. Of many classes, a node keeps only its likeliest."""

    def __init__(
        self, chunks: Iterable[tuple[Nodes, Tensor]], inputs: Inputs, top_k: int
    ) -> None:
        self._predicted, target = inputs.graph.predicted, inputs.target
        count, width, device = len(self._predicted), target.width, inputs.graph.device
        self._rows: Tensor | TopEntries
        if target.are_independent or width <= 4 * top_k:  # Dense rows are quicker.
            self._rows = allocate(count, width, dtype=torch.float32, device=device)
            for nodes, rows in chunks:
                self._rows[nodes.places] = rows
        else:
            self._rows = TopEntries.empty(count, top_k, width, device)
            for nodes, rows in chunks:
                self._rows.put(nodes.places, rows)

    def at(self, nodes: Nodes) -> Tensor:
        if isinstance(self._rows, Tensor):
            return self._rows[nodes.places]
        rows = self._rows.take(nodes.places)
        rest = (1 - rows.sum(1, keepdim=True)).clamp_(min=0)
        return rows.add_(rest / rows.size(1))

    def mean(self, side: Csr, nodes: Nodes) -> Tensor:
        """Over the neighbours, among which other node types count as 0."""
        links, rows = self._predicted.columns(side).take_rows(nodes.numbers), self._rows
        sums = links.multiply(rows) if isinstance(rows, Tensor) else rows.after(links)
        return sums.mul_(nodes.of_graph(inverse_degree(side)))


class ContextDesign:
    """A node's words, and the last stage's predictions for it and up to two steps away.

    The predictions are projected on a ``basis``, which keeps many classes affordable.
    The logits start a share ``memory`` of the way from the baseline to the last ones.
    """

    def __init__(
        self,
        features: FeatureDesign,
        predictions: Predictions,
        basis: Tensor,
        memory: float,
        floor: float,
    ) -> None:
        self._features, self._predictions, self._basis = features, predictions, basis
        self._memory, self._floor, graph = memory, floor, features.graph
        shape = len(graph.everyone), basis.size(1)
        dtype = torch.bfloat16 if graph.device == CPU else torch.float32
        self._near = []
        for side in features.sides:
            near = allocate(*shape, dtype=dtype, device=graph.device)
            for part, nodes in graph.everyone.chunks():
                near[part] = self._summary(predictions.mean(side, nodes))
            self._near.append(near)

    def read(self, nodes: Nodes) -> Columns:
        features, predictions = self._features, self._predictions.at(nodes)
        target, sides = features.target, features.graph.sides
        parts = [self._summary(predictions), *features.own(nodes)]
        parts += [nodes.of_graph(near) for near in self._near]
        # Two steps follow the directions, if there are any.
        ways = range(len(sides))[1:] or range(1)
        parts += [_mean(sides[i], nodes, self._near[j]) for i in ways for j in ways]
        last = target.logits(predictions, self._floor)
        start = target.logits(target.baseline).lerp(last, self._memory)
        return Columns(features.words(nodes, False), parts, start)

    def _summary(self, predictions: Tensor) -> Tensor:
        return self._features.target.stabilised(predictions) @ self._basis


def _mean(side: Csr, nodes: Nodes, x: Tensor) -> Tensor:
    rows = side.take_rows(nodes.numbers)
    return rows.multiply(x).float().mul_(nodes.of_graph(inverse_degree(side)))


@kept
def _words(description: Description) -> scipy.sparse.csr_array:
    """``[nodes, words]``, side by side for the node types."""
    count = len(description.graph.everyone)
    parts = [scipy.sparse.csr_array((count, 0), dtype=np.float32)]
    for block, fitted in description.embedding.pairs(description.blocks):
        scaler, nodes = fitted.scaler, block.nodes.numpy()
        if len(scaler.word_columns):
            chunks = (block.rows(part) for part in row_chunks(len(nodes), CPU))
            words = scipy.sparse.vstack([*map(scaler.transform_words, chunks)], "coo")
            entries = words.data, (nodes[words.row], words.col)
            parts.append(scipy.sparse.csr_array(entries, (count, words.shape[1])))
    return scipy.sparse.hstack(parts, "csr")


def _numbers(description: Description, nodes: Nodes) -> Iterator[Tensor]:
    """The scaled numbers of each node type that has any, and zeros at other nodes."""
    wanted = Nodes(nodes.numbers.cpu(), nodes.places.cpu())
    for block, fitted in description.embedding.pairs(description.blocks):
        if width := len(fitted.scaler.numbers.distinct):
            rows, places = Nodes(block.nodes, block.nodes).find(wanted)
            part = torch.zeros(len(nodes), width, dtype=torch.float32)
            part[places] = fitted.scaler.transform(block.rows(rows.numpy())).numbers
            yield part.to(nodes.numbers.device)
