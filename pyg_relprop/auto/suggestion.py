"""Names the nodes to label next: one node for each large cluster with few labels."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from pyg_relprop.auto.description import DIRECTIONS, Description, fit_preprocessing
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.core.problem import Problem
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.graphs.links import GraphLike
from pyg_relprop.inputs.problem import Arguments, read_labelled_nodes
from pyg_relprop.utils.checks import check_count
from pyg_relprop.utils.errors import without_warnings
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import untraced

RESTART, STEPS = 0.1, 10
CLUSTERED_NODES, NODES_A_CLUSTER = 20_000, 10
MOST_CLUSTERS_FOR_LABELS = 500
# The mean cosine of linked nodes' features, beyond that of any two.
LEAST_AGREEMENT = 0.05


@untraced
def suggest(
    count: int,
    edge_index: GraphLike,
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    edge_weight: ArrayLike | None = None,
    seed: int = 0,
) -> Tensor:
    """Returns so many nodes to label next, the most useful first.

    Each is drawn from a large cluster with few labels. Nodes are clustered by their
    features, smoothed if the links join alike nodes, or without any by their place in the graph.

    Args:
        count: You get fewer only if fewer nodes are unlabelled.
        edge_index: The graph, in any form that a call of a method takes, like ``x``.
        y: The labels so far, within ``mask``. Only which nodes have one counts, so they
            may be of any kind. -1 and NaN are unknown.

    Example:
        >>> two_triangles = [[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]]
        >>> sorted((suggest(2, two_triangles) // 3).tolist())
        [0, 1]
    """
    count, seed = check_count("count", count), check_count("seed", seed, minimum=0)
    given = Arguments(y, edge_index, mask, edge_weight, x=x)
    call, problem, *_ = read_labelled_nodes(given, seed)
    return call.rows_of(next_to_label(count, problem))


@torch.no_grad()
def next_to_label(count: int, problem: Problem) -> Tensor:
    from sklearn.cluster import KMeans

    unlabelled = replace(problem, train=problem.train.subset(slice(0)))
    _, description = fit_preprocessing(unlabelled)
    graph, rng = description.graph, random_stream("suggestions", problem.seed)
    numbers = graph.predicted.numbers
    is_known = torch.isin(numbers, problem.train.index).cpu().numpy()
    order = rng.permutation(len(numbers))
    most = max(CLUSTERED_NODES, NODES_A_CLUSTER * count)
    both_kinds = order[~is_known[order]][:most], order[is_known[order]][:most]
    sample = np.sort(np.concatenate(both_kinds))
    is_known = is_known[sample]
    nodes = graph.predicted.subset(torch.from_numpy(sample).to(numbers))
    if count >= (~is_known).sum():
        return nodes.numbers[~is_known]
    places, favours_centres = _places(description, nodes)
    # One column of zeros, since nodes without links and features have no other.
    rows = pad(normalize(places), (0, 1)).cpu().numpy()
    clusters = count + min(int(is_known.sum()), MOST_CLUSTERS_FOR_LABELS)
    k_means = KMeans(clusters, n_init=3, random_state=int(rng.integers(2**31)))
    # Equal nodes may leave clusters empty, which k-means warns of.
    with without_warnings():
        found = k_means.fit(rows)
    cluster = found.labels_
    distance = np.square(rows - found.cluster_centers_[cluster]).sum(1)
    # Central nodes help only where the links bear the clusters out, and the very centres
    # are too alike. So chance has a say, and otherwise the only one.
    distance = distance**favours_centres * rng.exponential(size=len(rows)) ** 0.5
    # Each cluster's unlabelled nodes queue from its centre outwards, behind its labelled ones.
    queue = np.lexsort((distance, ~is_known, cluster))
    sizes = np.bincount(cluster)
    place = queue.argsort() - (sizes.cumsum() - sizes)[cluster]
    worth = np.where(is_known, -1, np.sqrt(sizes[cluster]) / (1 + place))
    return nodes.numbers[np.argsort(-worth, kind="stable")[:count].copy()]


def _places(description: Description, nodes: Nodes) -> tuple[Tensor, bool]:
    """The rows to cluster, and whether linked nodes have similar ones."""
    graph = description.graph
    leading = description.embedded[:, -DIRECTIONS:].float().contiguous()
    if leading.size(1) == 0:
        return nodes.of_predicted(graph.spectrum.position), True
    if description.similarities[0] < LEAST_AGREEMENT:
        return nodes.of_graph(leading), False
    return graph.smooth(leading, nodes, RESTART, STEPS), True
