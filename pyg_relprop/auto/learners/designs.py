"""What the stages of "all labels" read, a chunk of nodes at a time."""

from collections.abc import Iterable, Iterator
from itertools import product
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
    """Sparse ``words``, dense ``parts``, and the predictions of the ``last`` stage."""

    words: Csr
    parts: list[Tensor]
    last: Tensor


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
        self._words = words_of(self.description)
        self._means = [
            side.to_scipy().multiply(inverse_degree(side).cpu().numpy()).tocsr()
            for side in self.graph.sides[::-1][:word_sides]
        ]

    def words(self, nodes: Nodes, with_neighbours: bool) -> Csr:
        numbers = nodes.numbers.cpu().numpy()
        around = [mean[numbers] @ self._words for mean in self._means * with_neighbours]
        joined = scipy.sparse.hstack([self._words[numbers], *around], "csr")
        return Csr.from_scipy(joined, self.graph.device)

    def own(self, nodes: Nodes) -> list[Tensor]:
        """The parts that every stage reads: the leading directions and the degrees."""
        leading = nodes.of_graph(self.description.embedded)[:, -self._rank :]
        degrees = nodes.of_predicted(self.description.degrees)
        return [leading, torch.cat([degrees, *map(nodes.of_graph, self._closed)], 1)]

    def read(self, nodes: Nodes) -> Columns:
        embedded = self.description.embedded
        parts = [*self.own(nodes), *_numbers(self.description, nodes)]
        means = (self.graph.gather(embedded, nodes, side) for side in self.sides)
        parts += [mean[:, -self._rank :] for mean in means]
        return Columns(self.words(nodes, True), parts, self.target.baseline)


class ContextDesign:
    """A node's words, and the last stage's predictions for it and up to two steps away.

    The predictions come in ``chunks``, and of many classes a node keeps the ``top_k``. They
    are projected on a ``basis``, which keeps many classes affordable.
    """

    def __init__(
        self,
        features: FeatureDesign,
        chunks: Iterable[tuple[Tensor, Tensor]],
        top_k: int,
        basis: Tensor,
    ) -> None:
        self._features, self._basis = features, basis
        graph, target, device = features.graph, features.target, features.graph.device
        shape, rank = (len(graph.predicted), target.width), basis.size(1)
        self._last: Tensor | TopEntries
        # With few classes, dense rows are quicker.
        if target.are_independent or target.width <= 4 * top_k:
            self._last = allocate(*shape, dtype=torch.float32, device=device)
            for places, rows in chunks:
                self._last[places] = rows
        else:
            self._last = TopEntries.of(chunks, shape, top_k, device)
        dtype, self._near = torch.bfloat16 if device == CPU else torch.float32, []
        for side in features.sides:
            near = allocate(len(graph.everyone), rank, dtype=dtype, device=device)
            for part, nodes in graph.everyone.chunks():
                means = graph.gather(self._last, nodes, side)
                near[part] = target.stabilised(means) @ basis
            self._near.append(near)

    def read(self, nodes: Nodes) -> Columns:
        features, graph = self._features, self._features.graph
        if isinstance(self._last, Tensor):
            last = self._last[nodes.places]
        else:
            last = self._last.take(nodes.places)
            last += (1 - last.sum(1, keepdim=True)).clamp_(min=0) / last.size(1)
        parts = [features.target.stabilised(last) @ self._basis, *features.own(nodes)]
        parts += [nodes.of_graph(near) for near in self._near]
        # Two steps follow the directions, if there are any.
        ways = range(len(graph.sides))[1:] or range(1)
        for outer, inner in product(ways, ways):
            parts.append(graph.gather(self._near[inner], nodes, graph.sides[outer]))
        return Columns(features.words(nodes, False), parts, last)


@kept
def words_of(description: Description) -> scipy.sparse.csr_array:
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
