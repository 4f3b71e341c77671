"""The heaviest columns of a sparse matrix, on which its top singular vectors lean."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.eigen import descending_eigh
from pyg_relprop.linalg.scaled_rows import ScaledRows

COUNT = 512
_MIN_LEAD = 3  # Of the k-th value over the lightest hub's.
_MAX_CHECKS = 100
_MISS_CHANCE = 1e-3


@dataclass(frozen=True)
class Hubs:
    """The columns of ``scaled`` at ``index``, and their Gram matrix with its eigenpairs.

    Hubs give many close eigenvalues, and telling those apart takes most iterations. A
    solver that starts from them is spared that, but may miss a vector elsewhere.
    """

    scaled: ScaledRows
    index: Tensor
    rows: Csr  # Of the transpose.
    gram: Tensor
    values: Tensor
    vectors: Tensor

    def inner(self, left: Tensor) -> Tensor:
        """The inner products with a block, in float64 on the CPU."""
        return self.rows.multiply(self.scaled.rescale(left)).cpu().double()

    def confirm(self, values: Tensor, left: Tensor, tol: float, seed: int) -> bool:
        """Whether no other squared singular value exceeds the last of ``values`` by ``tol``.

        That holds if this limit less the rest of the Gram matrix is positive definite. Were
        it not, conjugate gradients would meet a negative curvature before they could shrink
        a random residual along the culprit. One column does, so the products are cheap.
        """
        values, scaled, index = values.cpu().double(), self.scaled, self.index
        limit = float(values[-1]) * (1 + tol)
        shares = torch.zeros(left.size(1), 1, dtype=values.dtype)
        shares[: len(values), 0] = 1 / values
        found = self.inner(left)
        squares, axes = descending_eigh(self.gram - found @ (shares * found.T))
        if squares[0] >= limit:
            return False
        # In these coordinates, the matrix is the identity on the hubs, and near it elsewhere.
        turn = (axes * (1 - squares / limit).rsqrt()).to(left)

        def multiply(direction: Tensor) -> Tensor:
            right = direction.clone()
            right[index] = turn @ direction[index]
            image = scaled.times(right)
            image.addmm_(left, (shares * inner(left, image)).to(left), alpha=-1)
            out = right.sub_(scaled.transpose_times(image), alpha=1 / limit)
            out[index] = turn.T @ out[index]
            return out

        generator, size = torch.Generator().manual_seed(seed), scaled.matrix.num_cols
        start = torch.randn(size, 1, generator=generator, dtype=left.dtype)
        return _is_definite(multiply, start.to(left))


def _is_definite(multiply: Callable[[Tensor], Tensor], residual: Tensor) -> bool:
    direction, energy = residual.clone(), _dot(residual, residual)
    for _ in range(_MAX_CHECKS):
        image = multiply(direction)
        if (curvature := _dot(direction, image)) <= 0:
            return False
        residual.sub_(image, alpha=energy / curvature)
        previous, energy = energy, _dot(residual, residual)
        if energy <= _MISS_CHANCE**2:
            return True
        torch.add(residual, direction, alpha=energy / previous, out=direction)
    return False


def _dot(a: Tensor, b: Tensor) -> float:
    return float(torch.dot(a[:, 0], b[:, 0]))


def find_hubs(scaled: ScaledRows, heaviness: Tensor, k: int) -> Hubs | None:
    """Nothing unless they stand out far enough to carry the top ``k`` vectors."""
    transpose = scaled.transpose
    index = heaviness[:, 0].topk(COUNT).indices
    lengths = (transpose.ptr[index + 1] - transpose.ptr[index]).cumsum(0)
    # Bounds the cost of their product.
    index = index[lengths <= 4 * transpose.num_rows]
    if len(index) < 4 * k:
        return None
    rows = transpose.take_rows(index)
    block = rows.to_scipy().multiply(scaled.scale.cpu().double().numpy().T).tocsr()
    gram = torch.from_numpy((block @ block.T).toarray())
    values, vectors = descending_eigh(gram)
    if not values[k - 1] > _MIN_LEAD * gram.diagonal().min():
        return None
    return Hubs(scaled, index, rows, gram, values, vectors)
