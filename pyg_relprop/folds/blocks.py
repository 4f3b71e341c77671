"""Folds that hide related labels together: a group, a region of the graph, or the latest."""

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds.stratified import Cut, Folds, stratified
from pyg_relprop.utils.seeding import random_stream

HELD_REGIONS, FEWEST_IN_REGION = 64, 4  # A few large regions would be too unlike.
MOST_STEPS = 50  # What lies further from every centre is one region in each component.
# Of the labels, in all folds together. The scored ones are drawn from those, since the
# stacker would otherwise learn the quirks of a few groups.
LEAST_HIDDEN = 0.125
LEAST_SEEN = 0.25  # A fold that has lost more of a class does not score it.


def by_group(labels: Labels, groups: Tensor, cut: Cut) -> Folds:
    """``groups`` has a number for each label. They are dealt whole, in a random order."""
    names, group_of = groups.unique(return_inverse=True)
    parts = min(cut.parts, round(cut.folds / LEAST_HIDDEN))
    part_of = _parts(_shuffled(len(names), cut.seed, groups)[group_of], parts)
    numbers = torch.arange(min(cut.folds, int(part_of.max()) + 1), device=labels.device)
    return _scoring(labels, part_of, part_of[:, None] == numbers, cut)


def by_time(labels: Labels, time: Tensor, cut: Cut) -> Folds:
    """Each fold scores a period, and hides all later ones too. The first has the latest."""
    part_of = _parts(-time, cut.parts)
    hidden_up_to = part_of.bincount().cumsum(0)
    count = min(max(int((2 * hidden_up_to <= len(labels)).sum()), 1), cut.folds)
    numbers = torch.arange(count, device=labels.device)
    return _scoring(labels, part_of, part_of[:, None] <= numbers, cut)


def regions(graph: Graph, nodes: Tensor, cut: Cut) -> Tensor:
    """Groups some ``nodes`` by the nearest of some random centres among them."""
    count = min(HELD_REGIONS * cut.parts // cut.folds, len(nodes) // FEWEST_IN_REGION)
    centres = nodes[_shuffled(len(nodes), cut.seed, nodes)[:count]]
    region = torch.zeros(graph.num_nodes, 1, dtype=torch.float32, device=nodes.device)
    region[centres, 0] = torch.arange(1, count + 1).to(region)
    reached = nodes[graph.reached_from(centres)[nodes]]
    for _ in range(MOST_STEPS):
        if region[reached].all():
            break
        region = region.where(region > 0, graph.undirected.most(region))
    found = region[nodes, 0].long()
    return found.where(found > 0, -graph.components[nodes])


def _shuffled(count: int, seed: int, like: Tensor) -> Tensor:
    order = random_stream("blocks", seed).permutation(count)
    return torch.from_numpy(order).to(like.device)


def _parts(rank: Tensor, parts: int) -> Tensor:
    """About equal parts in the order of ``rank``, which keep equal ranks together."""
    _, block_of, sizes = rank.unique(return_inverse=True, return_counts=True)
    starts = sizes.cumsum(0) - sizes
    return (starts * parts // len(rank)).unique(return_inverse=True)[1][block_of]


def _scoring(labels: Labels, part_of: Tensor, hidden: Tensor, cut: Cut) -> Folds:
    """Scores at most as many labels as random folds, which stand in if no block can be."""
    count = hidden.size(1)
    classes = torch.zeros_like(part_of) if labels.multilabel else labels.classes
    sizes = classes.bincount()
    seen = sizes.new_zeros(len(sizes), count).index_add_(0, classes, (~hidden).long())
    is_fair = seen[classes, part_of.clamp(max=count - 1)] > LEAST_SEEN * sizes[classes]
    held = ((part_of < count) & is_fair).nonzero()[:, 0]
    if len(held) == 0:
        return stratified(labels, cut)
    most = len(labels) * cut.folds // cut.parts
    held = held[_shuffled(len(held), cut.seed, held)[:most]]
    held_in = torch.full_like(part_of, -1).index_copy_(0, held, part_of[held])
    return Folds(labels, held_in, hidden, in_blocks=True)
