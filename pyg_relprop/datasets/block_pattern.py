"""The paper's five synthetic link patterns."""

from collections.abc import Callable
from itertools import product

import numpy as np
import torch
from torch_geometric.data import Data, InMemoryDataset

from pyg_relprop.utils.checks import check_choice, check_count
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import plain_torch

# The class of each group, and the pairs of groups that link with probability p_b.
PATTERNS = {
    "assortative": ((0, 1, 2), ((0, 0), (1, 1), (2, 2))),
    "disassortative": ((0, 1, 2), ((0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1))),
    "mixed": ((0, 1, 2), ((0, 0), (1, 2), (2, 1))),
    "cyclic": ((0, 1, 2), ((0, 1), (1, 2), (2, 0))),
    "heterogeneous": ((0, 1, 0, 1), ((0, 0), (1, 1), (2, 3), (3, 2))),
}


class BlockPattern(InMemoryDataset):
    """One directed graph from a stochastic block model, without self-loops.

    Args:
        pattern: ``"assortative"``, ``"disassortative"``, ``"mixed"``, ``"cyclic"`` or
            ``"heterogeneous"``.
        ratio: ``p_w / p_b``, from 0 (the pure pattern) to 1 (no structure).
        num_nodes: Shared out evenly over the groups, in shuffled order.
        mean_degree: The expected number of edges that leave a node.
        seed: The seed of the sample.
        transform: Applied on every access.

    Example:
        >>> BlockPattern("cyclic").num_classes
        3
    """

    @plain_torch()
    def __init__(
        self,
        pattern: str,
        *,
        ratio: float = 0.1,
        num_nodes: int = 1000,
        mean_degree: float = 15,
        seed: int = 0,
        transform: Callable[[Data], Data] | None = None,
    ) -> None:
        super().__init__(None, transform)
        self.name = check_choice("pattern", pattern, PATTERNS)
        if not 0 <= ratio <= 1:
            raise ValueError(f"'ratio' must be in [0, 1], got {ratio!r}.")
        check_count("num_nodes", num_nodes, minimum=8)
        rng = random_stream(self.name, seed)
        data = _sample(self.name, ratio, num_nodes, mean_degree, rng)
        self.data, self.slices = self.collate([data])


def _sample(
    pattern: str,
    ratio: float,
    num_nodes: int,
    mean_degree: float,
    rng: np.random.Generator,
) -> Data:
    classes, dense_pairs = PATTERNS[pattern]
    group = rng.permutation(num_nodes) % len(classes)
    members = [np.flatnonzero(group == g) for g in range(len(classes))]
    sizes = np.bincount(group)
    slots = np.outer(sizes, sizes) - np.diag(sizes)
    probability = np.full(slots.shape, float(ratio))
    probability[tuple(zip(*dense_pairs, strict=True))] = 1
    most = (probability * slots).sum() / num_nodes
    if not 0 < mean_degree <= most:
        raise ValueError(
            f"'mean_degree' must be in (0, {most:.4g}] for {num_nodes} nodes, got "
            f"{mean_degree!r}. Lower it, or add nodes."
        )
    probability *= mean_degree / most

    blocks = []
    for a, b in product(range(len(classes)), repeat=2):
        # Drawing the count and then the slots takes time linear in the edges.
        count = rng.binomial(slots[a, b], probability[a, b])
        chosen = rng.choice(slots[a, b], count, replace=False)
        row, col = np.divmod(chosen, sizes[b] - (a == b))
        if a == b:
            col += col >= row
        blocks.append(np.stack([members[a][row], members[b][col]]))
    edge_index, y = torch.from_numpy(np.hstack(blocks)), torch.tensor(classes)[group]
    return Data(edge_index=edge_index, y=y, num_nodes=num_nodes)
