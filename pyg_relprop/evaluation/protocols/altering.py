"""A graph without some of its nodes, or with further random edges."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.features import Block, EdgeBlock, Features, Unread, mean_of_edges
from pyg_relprop.core.graph import Graph, Types
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Problem
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.linalg.assembly import Edges, pack_keys
from pyg_relprop.operators.tensor import OperatorTensor
from pyg_relprop.utils.seeding import random_stream


def without_nodes(problem: Problem, absent: Tensor) -> Problem:
    """Nothing of them or of their edges remains. The other nodes keep their order."""
    graph, edges = problem.graph, problem.graph.edges
    is_kept = torch.ones(graph.num_nodes, dtype=torch.bool, device=graph.device)
    is_kept[absent], number = False, torch.empty_like(is_kept, dtype=torch.long)
    nodes = is_kept.nonzero()[:, 0]
    number[nodes] = torch.arange(len(nodes), device=graph.device)
    places = (is_kept[edges.source] & is_kept[edges.target]).nonzero()[:, 0]
    source, target, weight = edges.take(places)
    kept_edges = Edges(number[source], number[target], weight)
    choice = _Choice(graph, nodes, places, kept_edges)

    def renumbered(labels: Labels) -> Labels:
        return replace(labels, index=number[labels.index], num_nodes=len(nodes))

    return replace(
        problem,
        graph=choice.graph(),
        features=choice.features(problem.features),
        train=renumbered(problem.train),
        val=renumbered(problem.val),
        cohorts={name: ranks[nodes] for name, ranks in problem.cohorts.items()},
    )


def with_random_edges(data: LabelledGraph, share: float, seed: int) -> LabelledGraph:
    """Each copies all but its ends from a random edge, and joins nodes of the same types.

    In an undirected graph they go both ways.
    """
    graph, edges, rng = data.graph, data.graph.edges, random_stream("edge noise", seed)
    count, ways = len(edges.source), 1 if graph.is_directed else 2
    copied = rng.integers(max(count, 1), size=round(share * count / ways))
    models = torch.from_numpy(copied).to(graph.device)
    ends = [_random_nodes(graph, end[models], rng) for end in edges[:2]]
    if ways == 2:
        there, back = (pack_keys(*pair).argsort() for pair in (edges[:2], edges[1::-1]))
        models = torch.cat([models, back[there.argsort()[models]]])
        ends = [torch.cat(ends), torch.cat(ends[::-1])]
    numbers = partial(torch.arange, device=graph.device)
    places, order = torch.cat([numbers(count), models]).sort(stable=True)
    pairs = zip(edges[:2], ends, strict=True)
    source, target = (torch.cat(pair)[order] for pair in pairs)
    noisy = Edges(source, target, edges.take(places).weight)
    choice = _Choice(graph, numbers(graph.num_nodes), places, noisy)
    return replace(data, graph=choice.graph(), features=choice.features(data.features))


def _random_nodes(graph: Graph, like: Tensor, rng: np.random.Generator) -> Tensor:
    typed = graph.node_types
    types = like.new_zeros(graph.num_nodes) if typed is None else typed.numbers
    sizes, kinds = types.bincount(), types[like]
    within = torch.from_numpy(rng.integers(sizes[kinds].cpu().numpy())).to(like.device)
    starts = (sizes.cumsum(0) - sizes)[kinds]
    return types.argsort(stable=True)[starts + within].to(like)


@dataclass(frozen=True)
class _Choice:
    """Some ascending ``nodes`` of a ``whole`` graph, and new ``edges`` among them. Each
    carries the type and the features of the old edge at its place, which ascend too."""

    whole: Graph
    nodes: Tensor
    places: Tensor
    edges: Edges

    def graph(self) -> Graph:
        def chosen(types: Types | None, rows: Tensor) -> Types | None:
            return types and replace(types, numbers=types.numbers[rows])

        whole, labelled = self.whole, self.whole.labelled_type
        return Graph(
            self.edges,
            len(self.nodes),
            labelled_type=None if labelled is None else self._among(labelled)[1],
            node_types=chosen(whole.node_types, self.nodes),
            edge_types=chosen(whole.edge_types, self.places),
        )

    def features(self, whole: Features) -> Features:
        """They stay unread until a row needs them."""
        count, further = len(self.nodes), whole.further
        of_edges = [*map(self._unread_edges, whole.of_edges)]
        of_nodes = [*map(self._unread_nodes, whole.of_nodes)]
        if whole.is_averaged and of_nodes:
            nodes, rows = torch.arange(count), of_edges[0].as_given().cpu()
            means = mean_of_edges(self.edges.target, rows, nodes, count).nan_to_num()
            of_nodes = [*Features.of(count, [Block(means, nodes)]).of_nodes]

        def attributes() -> dict[str, object]:
            given = further() if further else {}
            pairs = zip(given, map(self._attribute, given.values()), strict=True)
            return {name: value for name, value in pairs if value is not None}

        averaged = whole.is_averaged
        return Features(count, of_nodes, of_edges, averaged, further and attributes)

    def _unread_nodes(self, whole: Unread[Block]) -> Unread[Block]:
        def as_given() -> Tensor:
            given = whole.as_given()
            if len(given) == self.whole.num_nodes:
                return _rows(given, self.nodes)
            return check().dense()  # Of one type among several.

        def check() -> Block:
            block = whole.check()
            assert block is not None
            remain, nodes = self._among(block.nodes)
            matrix = block.matrix if remain.all() else block.matrix[remain.numpy()]
            return replace(block, matrix=matrix, nodes=nodes)

        return Unread(as_given, check)

    def _unread_edges(self, whole: Unread[EdgeBlock]) -> Unread[EdgeBlock]:
        def as_given() -> Tensor:
            given = whole.as_given()
            is_of_all = len(given) == len(self.whole.edges.source)
            return _rows(given, self.places) if is_of_all else given

        def check() -> EdgeBlock | None:
            if (block := whole.check()) is None:
                return None
            rows = self.places.cpu() - block.start
            matrix = block.matrix[rows[(rows >= 0) & (rows < len(block.matrix))]]
            return replace(block, matrix=matrix, start=int((rows < 0).sum()))

        return Unread(as_given, check)

    def _among(self, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """Which of some old ``nodes`` remain, and their new numbers."""
        ours = self.nodes.to(nodes.device)
        remain = torch.isin(nodes, ours)
        return remain, torch.searchsorted(ours, nodes[remain])

    def _attribute(self, value: Any) -> object:
        """Nothing for what cannot be cut, such as an operator or a matrix of node pairs."""
        if isinstance(value, OperatorTensor):
            return None
        if np.isscalar(value) or getattr(value, "shape", None) == ():
            return value
        is_list = isinstance(value, list | tuple)
        shape = (len(value),) if is_list else getattr(value, "shape", (None,))
        sizes: dict[object, Tensor] = {len(self.whole.edges.source): self.places}
        sizes[self.whole.num_nodes] = self.nodes
        if shape[0] not in sizes or self.whole.num_nodes in shape[1:]:
            return None
        return _rows(value, sizes[shape[0]])


def _rows(value: Any, rows: Tensor) -> Any:
    if isinstance(value, Tensor):
        value = value if value.layout == torch.strided else value.to_sparse_coo()
        return value.index_select(0, rows.to(value.device))
    if isinstance(value, list | tuple):
        return [value[row] for row in rows.tolist()]
    return getattr(value, "iloc", value)[rows.cpu().numpy()]
