"""Top singular vectors that lean on hubs, by a block Davidson method.

The search space holds every hub from the start, so products are spent on the other
columns alone. That takes half as many as Lanczos needs, but more dense work.
"""

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.eigen import descending_eigh
from pyg_relprop.linalg.hubs import Hubs
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.product import padded_width
from pyg_relprop.utils.progress import stages

# With fewer, blocks stay in cache, and the dense work outweighs the products it saves.
MIN_COLUMNS = 300_000
_MIN_TOL = 1e-5
_MAX_ITERATIONS = 7  # The blocks then fill the workspace of Lanczos.
_DEPENDENT = 1e-5  # Of squared lengths, which float32 knows to about 1e-7.


def suits_davidson(matrix: Csr, tol: float) -> bool:
    return matrix.num_cols >= MIN_COLUMNS and tol >= _MIN_TOL


def pairs_on_hubs(
    hubs: Hubs, k: int, tol: float, max_iter: int
) -> tuple[Tensor, Tensor] | None:
    """``k`` squared singular values, and a block that starts with their left vectors.

    Each vector is as long as its singular value. Returns nothing if progress is slow.
    """
    space, before = _SearchSpace(hubs, padded_width(k)), torch.inf
    steps = range(min(max_iter, _MAX_ITERATIONS))
    for step in stages(steps, "eigenvectors"):
        if step:
            space.expand()
        left, residuals = space.ritz_vectors()
        if (error := float(residuals[:k].max())) <= tol:
            return space.values[:k], left
        if not error < before / 2:
            break
        before = error
    return None


class _SearchSpace:
    """Unit vectors at the hubs, and ``blocks`` that are 0 there, with their ``images``."""

    def __init__(self, hubs: Hubs, width: int) -> None:
        self.hubs, self.width = hubs, width
        self.columns = Csr.from_scipy(hubs.rows.to_scipy().T.tocsr(), hubs.index.device)
        self.blocks: list[Tensor] = []
        self.images: list[Tensor] = []
        self.projected, self.overlap = hubs.gram, hubs.gram[:0, :0]
        self.values, self.rotation = hubs.values[:width], hubs.vectors[:, :width]

    def ritz_vectors(self) -> tuple[Tensor, Tensor]:
        """The images of the best vectors in the space, and their relative residuals."""
        scale, index = self.hubs.scaled.scale, self.hubs.index
        sizes = [len(index), *[self.width] * len(self.blocks)]
        at_hubs, *parts = self.rotation.to(scale).split(sizes)
        left, values = self.columns.multiply(at_hubs, scale), self.values.to(scale)
        for image, part in zip(self.images, parts, strict=True):
            left.addmm_(image, part)
        self.residual = self.hubs.scaled.transpose_times(left)
        for block, part in zip(self.blocks, parts, strict=True):
            self.residual.addmm_(block, part * values, alpha=-1)
        rounding = self.residual[index] - at_hubs * values
        self.residual[index] = 0
        self.gram = inner(self.residual, self.residual)
        squares = (self.gram + inner(rounding, rounding)).diagonal()
        return left, squares.sqrt() / self.values

    def expand(self) -> None:
        """Adds the residuals, which are orthogonal to the space but for rounding."""
        turn = _whitening(self.gram).to(self.residual)
        block = torch.mm(self.residual, turn, out=allocate_like(self.residual))
        del self.residual  # Its memory serves the product.
        image = self.hubs.scaled.times(block)
        self.blocks.append(block)
        self.images.append(image)
        at_hubs = self.hubs.inner(image)
        self.overlap = _bordered(self.overlap, [inner(b, block) for b in self.blocks])
        border = [at_hubs, *(inner(other, image) for other in self.images)]
        self.projected = _bordered(self.projected, border)
        unit = torch.eye(len(at_hubs), dtype=at_hubs.dtype)
        axes = torch.block_diag(unit, _whitening(self.overlap))
        values, vectors = descending_eigh(axes.T @ self.projected @ axes)
        self.values = values[: self.width]
        self.rotation = axes @ vectors[:, : self.width]


def _bordered(matrix: Tensor, parts: list[Tensor]) -> Tensor:
    """A symmetric matrix with new last columns."""
    columns = torch.cat(parts)
    return torch.cat([torch.cat([matrix, columns[: len(matrix)].T]), columns], dim=1)


def _whitening(gram: Tensor) -> Tensor:
    """Turns columns with this Gram matrix into orthonormal ones, and dependent ones into 0."""
    unit = inverse_sqrt(gram.diagonal())[:, None]
    squares, axes = descending_eigh(unit * gram * unit.T)
    return unit * axes * torch.where(squares > _DEPENDENT, squares.rsqrt(), 0)
