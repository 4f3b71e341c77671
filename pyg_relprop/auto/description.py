"""All that is known of the nodes without any label. All splits of a graph share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.auto.structure import Structure, structure_of
from pyg_relprop.core.features import Block, Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary, node_features
from pyg_relprop.preprocessing.embedding import Embedded, Embedding, fit_embedding
from pyg_relprop.preprocessing.relations import Relations, relations_of
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record

TYPICAL_NODES = 20_000  # Enough for the centre and the size of some columns.


@dataclass(frozen=True, eq=False)
class Description:
    """``blocks`` are the features as they were given.

    Attributes:
        embedded: ``[nodes, directions]``, with zeros at nodes without features.
        has_features: ``[nodes]``.
        degrees: ``[predicted, sides]``, standardised logarithms.
        degrees_around: ``[predicted, sides ** 2]``, the same for the neighbours' mean.
    """

    graph: Structure
    relations: Relations
    embedded: Tensor
    has_features: Tensor
    blocks: Sequence[Block]
    degrees: Tensor
    degrees_around: Tensor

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
        graph = Graph(
            Edges(nothing, nothing, None),
            full.num_nodes,
            labelled_type=full.labelled_type,
        )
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

    def transform(self, features: Features, graph: Graph) -> Description:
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
        own, around = degrees.tensor_split([len(structure.sides)], dim=1)
        return Description(
            structure, relations, rows, has_features, features.blocks, own, around
        )


@kept
def fit_preprocessing(
    features: Features, graph: Graph
) -> tuple[Preprocessing, Description]:
    degrees = _degrees(structure_of(graph, graph.is_directed))
    edge_means, of_nodes = node_features(features, graph)
    embedding, embedded = fit_embedding(of_nodes)
    deviation = degrees.std(0, correction=0) + 1e-3
    fitted = Preprocessing(
        graph.is_directed, degrees.mean(0), deviation, edge_means, embedding
    )
    return fitted, fitted._describe(
        graph, relations_of(features, graph), of_nodes, embedded
    )


@kept
def _degrees(graph: Structure) -> Tensor:
    own, nodes = graph.log_degrees, graph.predicted
    around = [graph.mean(own, nodes, side) for side in graph.sides]
    return torch.cat([nodes.of_graph(own), *around], dim=1)
