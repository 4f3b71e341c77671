"""Turns a node's edges into features of the node."""

import torch
from torch import Tensor

from pyg_relprop.core.features import Block, Features, mean_of_edges
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.nodes import mask_of
from pyg_relprop.preprocessing.relations import Hop, Relations, relations_of
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record

MOST_COUNTS, MOST_MEANS = 64, 8  # Relations, from those that most nodes have.


@record("edge summary")
class EdgeSummary:
    """For each of the ``hops``, the mean of ``width`` edge features, or at a width of 0
    the logarithm of the number of edges."""

    hops: tuple[Hop, ...]
    widths: tuple[int, ...]

    @classmethod
    def of_counts(cls, relations: Relations) -> "EdgeSummary":
        hops = _commonest(relations)[:MOST_COUNTS]
        return cls(tuple(hops), (0,) * len(hops))

    @classmethod
    def of_means(cls, relations: Relations) -> "EdgeSummary":
        given = {hop: relations.arcs(hop)[0].features for hop in _commonest(relations)}
        widths = {hop: x.size(1) for hop, x in given.items() if x is not None}
        return cls((*widths,)[:MOST_MEANS], (*widths.values(),)[:MOST_MEANS])

    def transform(self, relations: Relations) -> Features:
        """For each node that may be predicted."""
        return _summarise(relations, self)


def node_features(
    features: Features, graph: Graph
) -> tuple[EdgeSummary | None, Features]:
    """Where only the edges have features, a node takes the means of its edges'."""
    if features.blocks or not features.edge_blocks:
        return None, features
    summary = EdgeSummary.of_means(relations := relations_of(features, graph))
    return summary, summary.transform(relations)


@kept
def _summarise(relations: Relations, summary: EdgeSummary) -> Features:
    nodes, count = _predicted_nodes(relations.graph), relations.graph.num_nodes
    columns = [torch.empty(len(nodes), 0, dtype=torch.float32)]
    for hop, width in zip(summary.hops, summary.widths, strict=True):
        (arcs,) = relations.arcs(hop)
        if width == 0:
            degree = arcs.edges.source.bincount(minlength=count).cpu()
            columns.append(degree[nodes, None].float().log1p())
        elif arcs.features is None:
            columns.append(columns[0].new_full((len(nodes), width), torch.nan))
        else:
            means = mean_of_edges(arcs.edges.source, arcs.features, nodes, count)
            columns.append(means)
    return Features.of(count, [Block(torch.cat(columns, dim=1), nodes)])


def _predicted_nodes(graph: Graph) -> Tensor:
    nodes = graph.labelled_type
    return torch.arange(graph.num_nodes) if nodes is None else nodes.cpu()


@kept
def _commonest(relations: Relations) -> list[Hop]:
    graph = relations.graph
    is_predicted = mask_of(_predicted_nodes(graph), graph.num_nodes)
    having = {
        hop: int(is_predicted[relations.starts(hop).cpu()].sum())
        for hop in relations.hops
        if len(hop.ways) == 1
    }
    return sorted(filter(having.get, having), key=lambda hop: -having[hop])
