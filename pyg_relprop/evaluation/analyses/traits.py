"""Ways to sort the scored nodes into groups. They read all labels, so no row ever sees them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.nodes import mask_of
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.inputs.dataset.splits import Split
from pyg_relprop.utils.keeping import kept

FIFTHS, FAR = 5, 5
_CHUNK_NODES = 1 << 14


class Trait(NamedTuple):
    """``of`` gives each node's group as a small number, which is a place in the ``titles``."""

    axis: str
    of: Callable[[LabelledGraph, Split], Tensor]
    titles: list[str]


def _degree(data: LabelledGraph, _: Split) -> Tensor:
    """0, 1, 2 to 3, 4 to 7, and so on."""
    degree = data.graph.undirected.ptr.diff().long()
    powers = 2 ** torch.arange(32, device=degree.device)
    return torch.bucketize(degree, powers, right=True)


def _distance(data: LabelledGraph, split: Split) -> Tensor:
    """The steps to the nearest training node, up to ``FAR``. One more stands for no path."""
    graph = data.graph
    is_near = mask_of(split.train.index, graph.num_nodes)[:, None]
    steps = (~is_near[:, 0]).long()
    for _ in range(FAR - 1):
        is_near |= graph.undirected.matmul(is_near.float()) > 0
        steps += ~is_near[:, 0]
    return steps + ~graph.reached_from(split.train.index)


def fifths(values: Tensor, like: Tensor) -> tuple[Tensor, list[str]]:
    """For each of some numbers, which fifth of some others it falls in, and their titles."""
    ordered = like[~like.isnan()].sort().values
    ends = ordered[torch.arange(FIFTHS + 1) * (len(ordered) - 1) // FIFTHS]
    titles = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(ends.tolist())]
    groups = torch.bucketize(values.contiguous(), ends[1:-1])
    return groups.where(~values.isnan(), -1), titles


@kept
def _homophily(graph: Graph, *, labels: Labels) -> Tensor:
    """In fifths, the share of a node's labelled neighbours that are like it. One more
    stands for no such neighbour. Numbers are alike if they are in one fifth of all."""
    links = replace(graph.undirected, value=None)
    is_known = mask_of(labels.index, graph.num_nodes)[:, None].float()
    if labels.multilabel and not isinstance(labels, Values):
        rows = labels.scatter(normalize(labels.target.nan_to_num().float()))
        alike = (links.matmul(rows) * rows).sum(1)
    else:
        first = labels.target.reshape(len(labels), -1)[:, 0]
        bins = fifths(first, first)[0] if labels.multilabel else first
        classes, parts = labels.scatter(bins[:, None] + 1)[:, 0].int(), []
        for start in range(0, graph.num_nodes, _CHUNK_NODES):
            ptr = links.ptr[start : start + _CHUNK_NODES + 1]
            theirs = classes.index_select(0, links.col[ptr[0] : ptr[-1]])
            bins = classes[start : start + _CHUNK_NODES].repeat_interleave(ptr.diff())
            running = pad((theirs == bins).cumsum(0), (1, 0))
            parts.append(running[ptr - ptr[0]].diff())
        alike = torch.cat(parts)
    known = links.matmul(is_known)[:, 0]
    groups = (FIFTHS * alike / known.clamp(min=1)).long().clamp(max=FIFTHS - 1)
    return groups.where(known > 0, FIFTHS)


_DEGREES = ["0", "1", *(f"{2**power}-{2 ** (power + 1) - 1}" for power in range(1, 32))]
_SHARES = [f"{group / FIFTHS:g}-{(group + 1) / FIFTHS:g}" for group in range(FIFTHS)]
_DISTANCES = [*map(str, range(FAR)), f"{FAR} or more", "no path"]
TRAITS = {
    "degree": Trait("degree", _degree, _DEGREES),
    "homophily": Trait(
        "share of the neighbours that are alike",
        lambda data, _: _homophily(data.graph, labels=data.labels),
        [*_SHARES, "none known"],
    ),
    "distance": Trait("steps to a training node", _distance, _DISTANCES),
}
