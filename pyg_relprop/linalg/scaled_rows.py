"""A sparse matrix with scaled rows, and its products from both sides."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.product import Spmm


@dataclass(frozen=True)
class ScaledRows:
    """``scale * matrix``, for blocks that are already packed."""

    matrix: Csr
    transpose: Csr
    scale: Tensor
    product: Spmm

    @cached_property
    def _square(self) -> Tensor:
        return self.scale.square()

    def times(self, right: Tensor) -> Tensor:
        return self.matrix.multiply(right, self.scale, self.product)

    def transpose_times(self, left: Tensor) -> Tensor:
        return self.transpose.multiply(self.rescale(left), None, self.product)

    def gram_times(self, right: Tensor) -> Tensor:
        """Both in turn. All scaling falls between the two products."""
        left = self.matrix.multiply(right, self._square, self.product)
        return self.transpose.multiply(left, None, self.product)

    def rescale(self, left: Tensor) -> Tensor:
        return torch.mul(left, self.scale, out=allocate_like(left))

    def heaviness(self) -> Tensor:
        """The squared length of each column. With weights, a cheap stand-in for it."""
        return self.transpose.matmul(self._square)
