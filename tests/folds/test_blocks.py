"""Folds that hide related labels together."""

import numpy as np
import pytest
import torch

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds import blocks
from pyg_relprop.folds.stratified import Cut
from pyg_relprop.linalg.assembly import Edges

CUTS = [Cut(20, 20, 0), Cut(5, 2, 1), Cut(40, 1, 2)]


def sample(seed, count=600):
    """Labels, and blocks of very unequal sizes."""
    random = torch.manual_seed(seed)
    y, shares = (
        torch.randint(3, (count,), generator=random),
        torch.rand(12, generator=random),
    )
    block = torch.multinomial(shares**3, count, replacement=True, generator=random)
    return Labels(torch.arange(count), y, count, 3), block


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("cut", CUTS)
def test_a_fold_sees_no_label_of_a_group_that_it_scores(seed, cut):
    labels, groups = sample(seed)
    folds = blocks.by_group(labels, groups, cut)
    assert folds.in_blocks and (folds.held_in >= 0).sum() >= len(labels) // cut.parts
    for fold, hidden in enumerate(folds.hidden.T):
        assert not torch.isin(groups[folds.held_in == fold], groups[~hidden]).any()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("cut", CUTS)
def test_a_fold_sees_only_labels_before_those_that_it_scores(seed, cut):
    labels, time = sample(seed)
    folds = blocks.by_time(labels, time, cut)
    assert folds.in_blocks and (folds.held_in >= 0).sum() >= len(labels) // cut.parts
    assert folds.hidden[time == time.max()].all()
    for fold, hidden in enumerate(folds.hidden.T):
        assert time[~hidden].max() < time[folds.held_in == fold].min()


def test_a_group_that_is_a_whole_class_is_not_scored():
    labels, groups = sample(0)
    folds = blocks.by_group(labels, groups.where(labels.target > 0, -1), CUTS[0])
    assert folds.in_blocks and (folds.held_in[labels.target == 0] == -1).all()
    assert not blocks.by_group(labels, labels.target, CUTS[0]).in_blocks


def test_the_regions_of_a_path_are_runs():
    nodes = torch.arange(600)
    regions = blocks.regions(
        Graph(Edges(nodes[1:], nodes[:-1], None), 600), nodes, CUTS[0]
    )
    assert (
        len(regions.unique_consecutive())
        == len(regions.unique())
        == blocks.HELD_REGIONS
    )


def test_few_scored_labels_are_drawn_from_many_hidden_groups():
    index = torch.arange(8000)
    labels, groups = Labels(index, index % 2, 8000, 2), index // 50
    folds = blocks.by_group(labels, groups, Cut(parts=80, folds=1, seed=0))
    held, hidden = folds.held_in >= 0, folds.hidden[:, 0]
    assert held.sum() == 100 and hidden.sum() == 1000 and hidden[held].all()
    assert len(groups[held].unique()) > 15 and len(groups[hidden].unique()) == 20
    regrouped = folds.regrouped(3, np.random.default_rng(0))
    assert len(regrouped[hidden].unique()) == 1
    assert regrouped[~hidden].bincount().min() > 2200
