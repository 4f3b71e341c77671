"""Stochastic gradients for linear models on sparse and dense columns (Duchi et al. 2011)."""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.product import spmm_arrays

_FIRST_SQUARES = 0.01  # Keeps a weight's first, tiny gradient from making a full step.


class Rows(NamedTuple):
    """Some rows of a design matrix."""

    sparse: Csr
    dense: Tensor

    def times(self, weights: Tensor) -> Tensor:
        """``weights`` has a row for each sparse column, and then for each dense one."""
        first, rest = weights.tensor_split([self.sparse.num_cols])
        return _product(self.sparse, first).addmm_(self.dense, rest)


class Adagrad:
    """The ``weights`` of several models, ``[models, width, columns]``, which start at 0."""

    def __init__(self, models: int, like: Rows, columns: int) -> None:
        width = like.sparse.num_cols + like.dense.size(1)
        self.weights = like.dense.new_zeros(models, width, columns)
        self._squares = torch.full_like(self.weights, _FIRST_SQUARES)

    def step(
        self, rows: Rows, errors: dict[int, Tensor], rates: tuple[float, float]
    ) -> None:
        """For each of some models, ``errors`` holds the gradient by the outputs of the ``rows``.

        The ``rates`` are those of the sparse and the dense columns. Only the sparse
        columns that occur are touched.
        """
        used, transposed = _transposed(rows.sparse)
        first = rows.sparse.num_cols
        for model, error in errors.items():
            weights, squares = self.weights[model], self._squares[model]
            gradient = _product(transposed, error)
            sums = squares.index_select(0, used).addcmul_(gradient, gradient)
            squares.index_copy_(0, used, sums)
            weights.index_add_(0, used, gradient.mul_(sums.rsqrt_()).mul_(-rates[0]))
            gradient = rows.dense.T @ error
            sums = squares[first:].addcmul_(gradient, gradient)
            weights[first:].addcmul_(gradient, sums.rsqrt(), value=-rates[1])


def _product(matrix: Csr, x: Tensor) -> Tensor:
    return spmm_arrays(matrix.ptr, matrix.col, matrix.value, x)


def _transposed(matrix: Csr) -> tuple[Tensor, Csr]:
    """The columns that have entries, and the transpose of those."""
    columns, order = matrix.col.sort(stable=True)
    used, counts = columns.unique_consecutive(return_counts=True)
    ptr = torch.cat([counts.new_zeros(1), counts.cumsum(0)]).to(matrix.ptr)
    value = None if matrix.value is None else matrix.value[order]
    return used.long(), Csr(ptr, matrix.rows()[order], value, matrix.num_rows)
