"""The walk on edges whose weights, or whose mask from an explainer, need gradients."""

import torch
from torch import Tensor

from pyg_relprop.linalg.entries import Entries
from pyg_relprop.operators.walk import WalkOperator


class LearnableWalk(WalkOperator):
    """Solvers use its detached copy of L. As in PyG's layers, a ``mask`` scales the entries of L,
    and leaves the degrees alone."""

    def __init__(self, adjacency: Entries, mask: Tensor | float) -> None:
        scale = adjacency.inverse_sqrt_degree()
        self.step = adjacency.times(scale[adjacency.row] * scale[adjacency.col] * mask)
        super().__init__(self.step.detached())

    def scales(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        ones = torch.ones(self.num_nodes, 1, dtype=dtype, device=self.device)
        return ones, ones

    def differentiable_power(self, x: Tensor, steps: int) -> Tensor:
        for _ in range(steps):
            x = self.step @ x
        return x
