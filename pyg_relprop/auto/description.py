"""All that is known of the nodes without any label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.auto.structure import Structure, structure_of
from pyg_relprop.core.features import Block, Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Values
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.core.problem import Problem
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary, node_features
from pyg_relprop.preprocessing.embedding import Embedded, Embedding, fit_embedding
from pyg_relprop.preprocessing.ranges import Ranges
from pyg_relprop.preprocessing.relations import Relations, relations_of
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record

TYPICAL_NODES = 20_000  # Enough for the centre and the size of some columns.


@dataclass(frozen=True, eq=False)
class Description:
    """``blocks`` are the features as they were given.

    Attributes:
        embedded: ``[nodes, directions]``, with zeros at nodes without features. A large
            one is in bfloat16.
        has_features: ``[nodes]``.
        degrees: ``[predicted, sides]``, standardised logarithms.
        degrees_around: ``[predicted, sides ** 2]``, the same for the neighbours' mean.
        base: ``[nodes, columns]``, the logits of a model that has seen no label of theirs.
    """

    graph: Structure
    relations: Relations
    embedded: Tensor
    has_features: Tensor
    blocks: Sequence[Block]
    degrees: Tensor
    degrees_around: Tensor
    embedding: Embedding
    base: Tensor | None = None

    @property
    @kept
    def hubness(self) -> Tensor:
        """``[predicted, 1]``, from -1 for leaves to 1 for hubs."""
        return self.degrees[:, :1].tanh()

    @property
    @kept
    def lacks_features(self) -> Tensor:
        """``[predicted]``."""
        return ~self.graph.predicted.of_graph(self.has_features)

    @property
    @kept
    def typical(self) -> Nodes:
        return self.graph.predicted.sample("typical", TYPICAL_NODES)

    @property
    @kept
    def unlinked(self) -> "Description":
        """The same nodes, as if none had a link."""
        full, nothing = self.relations.graph, self.graph.everyone.numbers[:0]
        edges, labelled_type = Edges(nothing, nothing, None), full.labelled_type
        graph = Graph(edges, full.num_nodes, labelled_type=labelled_type)
        zeros = torch.zeros_like(self.hubness)
        relations = relations_of(Features(full.num_nodes), graph)
        return replace(
            self,
            graph=Structure(graph, False),
            relations=relations,
            degrees=zeros,
            degrees_around=zeros,
        )


@record
class Preprocessing:
    """What describes any other graph in the terms of the one that it was fitted on.

    ``edge_means`` stand in for the nodes' features where only the edges have any.
    """

    is_directed: bool
    degree_mean: Tensor
    degree_deviation: Tensor
    edge_means: EdgeSummary | None
    embedding: Embedding
    ranges: Ranges | None = None

    def confined(self, problem: Problem, description: Description) -> Features:
        """The features of a ``description``, with no column far outside its range."""
        features, labels = problem.features, problem.train
        if self.ranges is None:
            return features
        marks, is_numeric = description.has_features, isinstance(labels, Values)
        return self.ranges.confine(features, marks, labels.index, is_numeric)

    def describe(self, problem: Problem) -> Description:
        found = self._transform(features_of(problem), problem.graph)
        if (features := self.confined(problem, found)) is not problem.features:
            found = self._transform(features, problem.graph)
        return _with_base(found, problem)

    def _transform(self, features: Features, graph: Graph) -> Description:
        relations = relations_of(features, graph)
        if self.edge_means is not None:
            features = self.edge_means.transform(relations)
        embedded = self.embedding.transform(features)
        return self._describe(graph, relations, features, embedded)

    def _describe(
        self, graph: Graph, relations: Relations, features: Features, embedded: Embedded
    ) -> Description:
        structure = structure_of(graph, self.is_directed)
        degrees = (_degrees(structure) - self.degree_mean) / self.degree_deviation
        rows, has_features = (part.to(graph.device) for part in embedded)
        rows = rows if rows.is_cpu else rows.float()
        own, around = degrees.tensor_split([len(structure.sides)], dim=1)
        blocks = features.blocks
        return Description(
            structure,
            relations,
            rows,
            has_features,
            blocks,
            own,
            around,
            self.embedding,
        )


def fit_preprocessing(
    problem: Problem, is_directed: bool
) -> tuple[Preprocessing, Description]:
    """All splits of a graph share the work, unless a column drifts."""
    fitted, found = _fit(features_of(problem), problem.graph, is_directed)
    ranges = Ranges.fit(problem.features, found.has_features, problem.train.index)
    features = replace(fitted, ranges=ranges).confined(problem, found)
    if features is not problem.features:
        fitted, found = _fit(features, problem.graph, is_directed)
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
def _fit(
    features: Features, graph: Graph, is_directed: bool
) -> tuple[Preprocessing, Description]:
    degrees = _degrees(structure_of(graph, is_directed))
    edge_means, of_nodes = node_features(features, graph)
    embedding, embedded = fit_embedding(of_nodes)
    deviation = degrees.std(0, correction=0) + 1e-3
    mean, relations = degrees.mean(0), relations_of(features, graph)
    fitted = Preprocessing(is_directed, mean, deviation, edge_means, embedding)
    return fitted, fitted._describe(graph, relations, of_nodes, embedded)


@kept
def _degrees(graph: Structure) -> Tensor:
    own, nodes = graph.log_degrees, graph.predicted
    around = [graph.mean(own, nodes, side) for side in graph.sides]
    return torch.cat([nodes.of_graph(own), *around], dim=1)
