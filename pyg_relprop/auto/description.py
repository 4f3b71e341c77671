"""All that is known of the nodes without any label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.structure import LinkSettings, Structure, structure_of
from pyg_relprop.core.features import Block, Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.core.problem import Problem
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary, node_features
from pyg_relprop.preprocessing.embedding import Embedding, fit_embedding
from pyg_relprop.preprocessing.ranges import Ranges
from pyg_relprop.preprocessing.relations import Relations, relations_of
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset
from pyg_relprop.utils.torch_state import CPU

TYPICAL_NODES = 20_000  # Enough for the centre and the size of some columns.
DIRECTIONS = 32  # The leading ones, which tell how alike two nodes are.
COUNTED_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Description:
    """``blocks`` are the features as they were given. It caches what all splits share.

    Attributes:
        embedded: ``[nodes, directions]``, with zeros at nodes without features. A large
            one is in bfloat16.
        has_features: ``[nodes]``.
        degree_profile: For the predicted nodes, the standardised logarithms of their
            degrees on each side, and then the means of those over the neighbours.
        base: ``[nodes, columns]``, the logits of a model that has seen no label of theirs.
    """

    graph: Structure
    relations: Relations
    blocks: Sequence[Block]
    embedding: Embedding
    embedded: Tensor
    has_features: Tensor
    degree_profile: Tensor
    base: Tensor | None = None

    @property
    def degrees(self) -> Tensor:
        return self.degree_profile[:, : len(self.graph.sides)]

    @property
    @kept
    def hubness(self) -> Tensor:
        """``[predicted, 1]``, from -1 for leaves to 1 for hubs."""
        return self.degrees[:, :1].tanh()

    @property
    @kept
    def typical(self) -> Nodes:
        return self.graph.predicted.sample("typical", TYPICAL_NODES)

    @property
    @kept
    def neighbour_means(self) -> Tensor:
        return self.graph.mean(self.embedded, self.graph.everyone).contiguous()

    @property
    @kept
    def similarities(self) -> tuple[float, float]:
        """The mean cosine of the features one and two steps apart, beyond that of any two."""
        graph, nodes = self.graph, self.graph.predicted
        has_features = nodes.of_graph(self.has_features)
        unit = normalize(nodes.of_graph(self.embedded[:, -DIRECTIONS:]).float())
        rows = ((unit - unit[has_features].mean(0)) * has_features[:, None])[:, None]
        around = graph.mean(rows, nodes), graph.mean_two_steps_away(rows, nodes)
        near, far = (
            (rows * means).sum(2)[has_features].mean().nan_to_num() for means in around
        )
        return float(near), float(far)

    @property
    @kept
    def entries(self) -> float:
        """The mean number of a node's words, and of its numbers that are not the median.

        A category counts about once, however it is coded. The richest node type decides.
        """
        counts = [0.0]
        for block, fitted in self.embedding.pairs(self.blocks):
            some = random_subset("entries", len(block.nodes), COUNTED_ROWS, CPU)
            rows = block.rows(some.numpy())
            numbers, words, is_present = fitted.scaler.transform(rows)
            if len(numbers := numbers[is_present]):
                entries = int((numbers != numbers.median(0).values).sum()) + words.nnz
                counts.append(entries / len(numbers))
        return max(counts)

    @kept
    def smoothed(self, restart: float, steps: int) -> Tensor:
        return self.graph.smooth(self.embedded, self.graph.predicted, restart, steps)

    @property
    @kept
    def unlinked(self) -> "Description":
        """The same nodes, as if none had a link."""
        full, nothing = self.relations.graph, self.graph.everyone.numbers[:0]
        edges, labelled_type = Edges(nothing, nothing, None), full.labelled_type
        graph = Graph(edges, full.num_nodes, labelled_type=labelled_type)
        return replace(
            self,
            graph=Structure(graph, replace(self.graph.settings, is_directed=False)),
            relations=Relations(graph, ()),
            degree_profile=torch.zeros_like(self.degree_profile[:, :2]),
        )


@record("preprocessing")
class Preprocessing:
    """What describes any other graph in the terms of the one that it was fitted on.

    ``edge_means`` stand in for the nodes' features where only the edges have any.
    """

    links: LinkSettings
    degree_mean: Tensor
    degree_deviation: Tensor
    edge_means: EdgeSummary | None
    embedding: Embedding
    ranges: Ranges | None = None

    def describe(self, problem: Problem) -> Description:
        features = features_of(problem)
        if self.ranges is not None:
            features = self.ranges.clamped(features, problem.train.index)
        return _with_base(self._describe(features, problem.graph), problem)

    def _describe(self, features: Features, graph: Graph) -> Description:
        structure = structure_of(graph, self.links)
        relations = relations_of(features, graph)
        if self.edge_means is not None:
            features = self.edge_means.transform(relations)
        rows, has_features = self.embedding.transform(features)
        rows = rows if graph.device.type == "cpu" else rows.to(graph.device).float()
        degrees = (_degrees(structure) - self.degree_mean) / self.degree_deviation
        degrees[:, len(structure.sides) :] /= len(structure.sides) ** 0.5
        given = structure, relations, features.blocks, self.embedding
        return Description(*given, rows, has_features.to(graph.device), degrees)


def fit_preprocessing(problem: Problem) -> tuple[Preprocessing, Description]:
    """The seeds of a split share the work. All splits do, if the features are words."""
    features, index = features_of(problem), problem.train.index
    if (ranges := Ranges.fit(problem.features, index)) is not None:
        shared = {} if problem.shared is None else problem.shared
        features = shared.setdefault("features", ranges.clamped(features, index))
    fitted, found = _fit(features, problem.graph)
    return replace(fitted, ranges=ranges), _with_base(found, problem)


@kept
def features_of(problem: Problem) -> Features:
    """Where there are no others, the outputs of the base model serve."""
    features, base, nodes = problem.features, problem.base, problem.graph.labelled_type
    if base is None or features.blocks or features.edge_blocks:
        return features
    rows = base.logits if nodes is None else base.logits[nodes]
    numbers = torch.arange(len(rows)) if nodes is None else nodes.cpu()
    return Features.of(features.num_nodes, [Block(rows.cpu(), numbers)])


def _with_base(found: Description, problem: Problem) -> Description:
    return found if problem.base is None else replace(found, base=problem.base.logits)


@kept
def _fit(features: Features, graph: Graph) -> tuple[Preprocessing, Description]:
    links = LinkSettings.fit(graph)
    degrees = _degrees(structure_of(graph, links))
    mean, deviation = degrees.mean(0), degrees.std(0, correction=0) + 1e-3
    edge_means, of_nodes = node_features(features, graph)
    fitted = Preprocessing(links, mean, deviation, edge_means, fit_embedding(of_nodes))
    return fitted, fitted._describe(features, graph)


@kept
def _degrees(graph: Structure) -> Tensor:
    degrees, nodes = graph.log_degrees, graph.predicted
    around = [graph.mean(degrees, nodes, side) for side in graph.sides]
    return torch.cat([nodes.of_graph(degrees), *around], dim=1)
