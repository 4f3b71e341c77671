"""A small generated graph for the tests of compare, and a quiet call of it."""

import torch
from torch_geometric.transforms import ToUndirected

from pyg_relprop import compare
from pyg_relprop.datasets import BlockPattern


def featured(count=150, seed=0, noise=0.4, masks=True):
    """Three classes. With ``masks``, a third each of the nodes train, validate and test."""
    data = BlockPattern("assortative", num_nodes=count, mean_degree=6, seed=seed)[0]
    data, random = ToUndirected()(data), torch.manual_seed(seed)
    data.x = torch.eye(3)[data.y] + noise * torch.randn(count, 3, generator=random)
    part = torch.randperm(count, generator=random) % 3
    if masks:
        data.train_mask, data.val_mask, data.test_mask = part == 0, part == 1, part == 2
    return data


def run(data, methods, **options):
    return compare(
        data, methods, **{"runs": 1, "progress": False, "on_error": "raise"} | options
    )


def shown(data, **options):
    """What a function is given in each run."""
    seen = []

    def note(given):
        seen.append(given)
        return torch.ones(given.num_nodes, given.num_classes)

    return run(data, [note], **options), seen
