"""Splits whose test nodes are unlike the training nodes, after Bazhenov et al. (2023).

PyG's NodePropertySplit makes the same through networkx, which OGB's sizes would exhaust.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy.sparse import csr_array, diags_array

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


@kept
def _pagerank(graph: Graph, start: int | None = None) -> np.ndarray:
    """With restarts at one node, or at any."""
    links, count = _links(graph), graph.num_nodes
    restart = np.ones(count) / count if start is None else np.arange(count) == start
    degree, ranks = links.sum(1).clip(1), restart.astype(np.float32)
    for _ in range(STEPS):
        ranks = DAMPING * (links @ (ranks / degree).astype(np.float32))
        ranks = ranks + (1 - ranks.sum()).clip(0) * restart
    return ranks


@kept
def _clustering(graph: Graph) -> np.ndarray:
    links = _links(graph)
    degree = links.sum(1).astype(float)
    chunk_of = (links @ degree).cumsum() // _CHUNK_WEDGES
    chunks = np.split(np.arange(len(degree)), np.flatnonzero(np.diff(chunk_of)) + 1)
    closed = [(links[rows] @ links).multiply(links[rows]).sum(1) for rows in chunks]
    return np.concatenate(closed) / (degree * (degree - 1)).clip(1)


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
    "popularity": lambda data: -_pagerank(data.graph),
    "locality": lambda data: (
        -_pagerank(data.graph, int(_pagerank(data.graph).argmax()))
    ),
    "density": lambda data: -_clustering(data.graph),
    "time": _time,
}
