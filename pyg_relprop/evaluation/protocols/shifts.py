"""Splits whose test nodes are unlike the training nodes, after Bazhenov et al. (2023).

PyG's NodePropertySplit makes the same through networkx, which OGB's sizes would exhaust.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy.sparse import csr_array, diags_array, triu

from pyg_relprop.core.graph import Graph
from pyg_relprop.evaluation.protocols.random_splits import Shares, draw_parts
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.inputs.dataset.splits import Split, make_split
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.seeding import random_stream

# The nearest half is in distribution. After a gap, the far end is tested.
NEAR, FAR, LABELLED = 0.5, 0.6, 0.3
DAMPING, STEPS = 0.85, 60
FARTHEST_RANKED = 300  # Steps from the start. Further nodes go by their distance alone.
_CHUNK_WEDGES = 1 << 24


def shifted_split(
    data: LabelledGraph, shift: str, shares: Shares, seed: int, repeat: int
) -> Split:
    labels = data.labels
    remoteness = SHIFTS[shift](data)[labels.index.cpu().numpy()]
    known = np.flatnonzero(~np.isnan(remoteness))
    order = random_stream("shift", seed, repeat).permutation(known)
    order = order[remoteness[order].argsort(kind="stable")]
    ranked, count = remoteness[order], len(order)
    if count == 0 or ranked[0] == ranked[-1]:
        raise ValueError(
            f"All nodes are alike in {shift}. Choose another {name_option('shift')}."
        )
    near, far = round(NEAR * count), round(FAR * count)
    if shift == "time":  # A period is never cut. Other ties are, at random.
        starts = np.flatnonzero(np.diff(ranked)) + 1
        near, far = (int(starts[abs(starts - cut).argmin()]) for cut in (near, far))
    nodes = labels.index[torch.from_numpy(order).to(labels.device)]
    pool = labels.among(nodes[:near])
    train, val, alike = draw_parts(pool, shares, round(near / NEAR), seed, repeat)
    return make_split(labels, (train, val, nodes[far:], alike))


def _links(graph: Graph) -> csr_array:
    """Without weights and loops."""
    links = (graph.undirected.to_scipy() > 0).astype(np.float32)
    return links - diags_array(links.diagonal(), format="csr")


def _pagerank(links: csr_array, restart: np.ndarray, steps: int) -> np.ndarray:
    degree, ranks = links.sum(1).clip(1), restart.astype(links.dtype)
    for _ in range(steps):
        ranks = DAMPING * (links @ (ranks / degree).astype(links.dtype))
        ranks = ranks + (1 - ranks.sum()).clip(0) * restart
    return ranks


@kept
def _popularity(graph: Graph) -> np.ndarray:
    count = graph.num_nodes
    return _pagerank(_links(graph), np.ones(count) / count, STEPS)


@kept
def _locality(graph: Graph) -> np.ndarray:
    """The personalised PageRank from the most popular node. Where that cannot be told from
    0, it is the negative distance."""
    from scipy.sparse.csgraph import dijkstra

    links, start = _links(graph).astype(float), _popularity(graph).argmax()
    distance = dijkstra(links, indices=start, unweighted=True)
    reach = min(int(distance[distance < np.inf].max()), FARTHEST_RANKED)
    # The walks that carry most rank to a far node take about twice the fewest steps.
    ranks = _pagerank(links, np.arange(graph.num_nodes) == start, STEPS + 2 * reach)
    return np.where((distance <= reach) & (ranks > 0), ranks, -distance)


@kept
def _clustering(graph: Graph) -> np.ndarray:
    """Edges point to the end of higher degree, so the pairs around a hub are never listed."""
    links = _links(graph)
    degree, triangles = np.diff(links.indptr), np.zeros(graph.num_nodes)
    order = degree.argsort(kind="stable")
    upward = triu(links[order][:, order], format="csr")
    for first_step in (upward, upward.T.tocsr()):
        chunk_of = (first_step @ upward.sum(1)).cumsum(dtype=float) // _CHUNK_WEDGES
        starts = np.flatnonzero(np.diff(chunk_of)) + 1
        for rows in np.split(np.arange(len(order)), starts):
            closed = (first_step[rows] @ upward).multiply(upward[rows])
            triangles[order[rows]] += closed.sum(1)  # As the lowest or middle corner.
            if first_step is upward:
                triangles[order] += closed.sum(0)  # As the highest.
    return 2 * triangles / (degree * (degree - 1.0)).clip(1)


def _time(data: LabelledGraph) -> np.ndarray:
    if "time" not in data.cohorts:
        raise ValueError(
            "A shift in time needs a number or a date for each node. Set data.time, or "
            "for your own files pass --time-column."
        )
    ranks = data.cohorts["time"].cpu().numpy()
    return np.where(ranks < 0, np.nan, ranks)


# How remote each node is from those that train. NaN is unknown.
SHIFTS: dict[str, Callable[[LabelledGraph], np.ndarray]] = {
    "popularity": lambda data: -_popularity(data.graph),
    "locality": lambda data: -_locality(data.graph),
    "density": lambda data: -_clustering(data.graph),
    "time": _time,
}
