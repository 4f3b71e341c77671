"""Top eigenpairs of a positive semidefinite matrix, by restarted block Lanczos."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from pyg_relprop.errors import ConvergenceWarning
from pyg_relprop.linalg.product import allocate, padded_width
from pyg_relprop.progress import progress_bar

DENSE_SIZE = 300
_BLOCKS_PER_CYCLE = 10
_BLOCKS_KEPT = 3


@torch.no_grad()
def top_eigenpairs(
    product: Callable[[Tensor], Tensor],
    size: int,
    k: int,
    *,
    dtype: torch.dtype,
    device: torch.device,
    tol: float,
    max_iter: int = 500,
    seed: int = 0,
    progress: bool = False,
) -> tuple[Tensor, Tensor]:
    """Returns up to ``k`` eigenvalues, descending, and their vectors as columns.

    Null vectors are arbitrary, so they are left out. A block is at least ``k`` wide
    and finds every copy of a repeated eigenvalue. ``tol`` bounds each residual,
    relative to its eigenvalue.
    """
    width = padded_width(k)
    rounding = 16 * torch.finfo(dtype).eps
    if size <= max(DENSE_SIZE, (_BLOCKS_PER_CYCLE + 2) * width):
        matrix = product(torch.eye(size, dtype=dtype, device=device))
        values, vectors = (part.to(matrix) for part in _descending_eigh(matrix))
    else:
        lanczos = _BlockLanczos(product, size, width, dtype, device, seed)
        for _ in progress_bar(iter(range(max_iter)), "eigenvectors", show=progress):
            values, residuals = lanczos.expand()
            if (residuals <= tol * values.abs() + rounding * values[0])[:k].all():
                break
        else:
            warnings.warn(
                f"The eigensolver stopped after max_iter={max_iter} iterations, above "
                f"tol={tol}. Raise max_iter or tol of CosineOperator, or change k.",
                ConvergenceWarning,
                stacklevel=2,
            )
        vectors = lanczos.ritz_vectors(k)
    rank = int((values[:k] > 4 * rounding * values[:1]).sum())
    return values[:rank].to(vectors), vectors[:, :rank].contiguous()


def _descending_eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(matrix.cpu().double(), UPLO="U")
    return values.flip(0), vectors.flip(1)


class _BlockLanczos:
    def __init__(
        self,
        product: Callable[[Tensor], Tensor],
        size: int,
        width: int,
        dtype: torch.dtype,
        device: torch.device,
        seed: int,
    ) -> None:
        self.product, self.width = product, width
        self.generator = torch.Generator(device).manual_seed(seed)
        capacity = _BLOCKS_PER_CYCLE * width
        # One vector a row, so that the filled part is contiguous.
        self.basis = allocate(capacity, size, dtype=dtype, device=device)
        self.projected = torch.zeros(capacity, capacity, dtype=torch.float64)
        self.filled = 0
        self.values = self.rotation = torch.empty(0)
        start = allocate(size, width, dtype=dtype, device=device)
        self.block = self._orthonormalize(
            start.uniform_(-1, 1, generator=self.generator)
        )

    def expand(self) -> tuple[Tensor, Tensor]:
        """Adds one block; returns the Ritz values and the norms of their residuals."""
        if self.filled == len(self.basis):
            self._restart()
        start, self.filled = self.filled, self.filled + self.width
        self.basis[start : self.filled] = self.block.T
        image = self.product(self.block).contiguous()
        self.projected[: self.filled, start : self.filled] = self._project_out(image)
        self.values, self.rotation = _descending_eigh(
            self.projected[: self.filled, : self.filled]
        )
        self.block = self._orthonormalize(image)
        coupling = (self.block.T @ image).cpu().double()
        return self.values, (coupling @ self.rotation[start:]).norm(dim=0)

    def ritz_vectors(self, count: int) -> Tensor:
        return self.basis[: self.filled].T @ self.rotation[:, :count].to(self.basis)

    def _restart(self) -> None:
        kept = _BLOCKS_KEPT * self.width
        self.basis[:kept] = self.rotation[:, :kept].to(self.basis).T @ self.basis
        self.projected.zero_()[:kept, :kept] = self.values[:kept].diag()
        self.filled = kept

    def _project_out(self, block: Tensor) -> Tensor:
        basis = self.basis[: self.filled]
        overlap = basis @ block
        block.addmm_(basis.T, overlap, alpha=-1)
        return overlap

    def _orthonormalize(self, block: Tensor) -> Tensor:
        """An orthonormal block that spans ``block`` and is orthogonal to the basis."""
        epsilon = torch.finfo(block.dtype).eps
        for attempt in range(8):
            squares, axes = _descending_eigh(block.T @ block)
            settled = attempt > 0 and squares[-1] > 0.25 and squares[0] < 4
            floor = max(float(squares[0]) * epsilon, torch.finfo(block.dtype).tiny)
            whitening = (axes / squares.clamp(min=floor).sqrt()).to(block)
            out = allocate(*block.shape, dtype=block.dtype, device=block.device)
            block = torch.mm(block, whitening, out=out)
            if settled:
                break
            lost = (squares <= floor).to(block.device)
            if attempt > 0 and lost.any():
                # The Krylov space has closed, so these directions start afresh.
                fresh = block.new_empty(len(block), int(lost.sum()))
                block[:, lost] = fresh.normal_(
                    0, len(block) ** -0.5, generator=self.generator
                )
            self._project_out(block)
        return block
