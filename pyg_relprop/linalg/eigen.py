"""Top eigenpairs of a positive semidefinite matrix, by restarted block Lanczos."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.memory import allocate, allocate_like, recycling
from pyg_relprop.linalg.product import padded_width
from pyg_relprop.utils.errors import ConvergenceWarning
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.torch_state import CPU

DENSE_SIZE = 300
_SAFE_CONDITION = 100
_BLOCKS_PER_CYCLE = 12
_BLOCKS_KEPT = 3


def workspace_bytes(size: int, k: int) -> int:
    """About the memory that :func:`top_eigenpairs` needs in float32."""
    return 4 * size * min(size, (_BLOCKS_PER_CYCLE + 3) * padded_width(k))


@torch.no_grad()
@recycling()
def top_eigenpairs(
    product: Callable[[Tensor], Tensor],
    emphasis: Tensor,
    k: int,
    *,
    tol: float,
    max_iter: int = 500,
    seed: int = 0,
    warn: bool = True,
) -> tuple[Tensor, Tensor]:
    """Returns up to ``k`` eigenvalues, descending, and their vectors as columns.

    ``emphasis`` is a positive column that scales the rows of the random start, and
    gives the size, type and device. Null vectors are arbitrary, so they are left out.
    A block is at least ``k`` wide and finds every copy of a repeated eigenvalue.
    ``tol`` bounds each residual, relative to its eigenvalue.
    """
    size, dtype, width = len(emphasis), emphasis.dtype, padded_width(max(k, 8))
    rounding = 16 * torch.finfo(dtype).eps
    if size <= max(DENSE_SIZE, (_BLOCKS_PER_CYCLE + 2) * width):
        matrix = product(torch.eye(size, dtype=dtype, device=emphasis.device))
        values, vectors = (part.to(matrix) for part in descending_eigh(matrix))
    else:
        lanczos = _BlockLanczos(product, emphasis, width, seed)
        for _ in stages(range(max_iter), "eigenvectors"):
            values, residuals = lanczos.expand()
            if (residuals <= tol * values.abs() + rounding * values[0])[:k].all():
                break
        else:
            if warn:
                warnings.warn(
                    f"The eigensolver stopped after max_iter={max_iter} iterations, above "
                    f"tol={tol}. Raise max_iter or tol of CosineOperator, or change k.",
                    ConvergenceWarning,
                    stacklevel=2,
                )
        vectors = lanczos.ritz_vectors(0)
    rank = int((values[:k] > 4 * rounding * values[:1]).sum())
    return values[:rank].to(vectors), vectors[:, :rank].contiguous()


def descending_eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(matrix.cpu().double(), UPLO="U")
    return values.flip(0), vectors.flip(1)


class _BlockLanczos:
    """An orthonormal basis, in blocks, and the matrix projected onto it."""

    def __init__(
        self,
        product: Callable[[Tensor], Tensor],
        emphasis: Tensor,
        width: int,
        seed: int,
    ) -> None:
        self.product, self.width = product, width
        self.generator = torch.Generator().manual_seed(seed)
        self.blocks: list[Tensor] = []
        size = _BLOCKS_PER_CYCLE * width
        self.projected = torch.zeros(size, size, dtype=torch.float64)
        self.cancelled = 0.0
        self.values = self.rotation = torch.empty(0)
        # Drawn on the CPU, so that every device gets the same start.
        start = allocate(len(emphasis), width, dtype=emphasis.dtype, device=CPU)
        start.uniform_(-1, 1, generator=self.generator)
        self.remainder = start.to(emphasis.device).mul_(emphasis)
        self.gram = inner(self.remainder, self.remainder)

    def expand(self) -> tuple[Tensor, Tensor]:
        """Adds one block; returns the Ritz values and the norms of their residuals."""
        block = self._orthonormal_remainder()
        del self.remainder  # Its memory serves the product.
        if len(self.blocks) == _BLOCKS_PER_CYCLE:
            self._restart()
        start = len(self.blocks) * self.width
        stop = start + self.width
        self.blocks.append(block)
        self.remainder = self.product(block).contiguous()
        overlap = self._project_out(self.remainder)
        self.cancelled = float(overlap.square().sum(0).max())
        self.projected[:stop, start:stop] = overlap
        self.values, self.rotation = descending_eigh(self.projected[:stop, :stop])
        self.gram = inner(self.remainder, self.remainder)
        last = self.rotation[start:]
        return self.values, (last * (self.gram @ last)).sum(0).abs().sqrt()

    def ritz_vectors(self, start: int) -> Tensor:
        """One block of them."""
        first, stop = self.blocks[0], start + self.width
        rotation = self.rotation[:, start:stop].to(first).split(self.width)
        out = torch.mm(first, rotation[0], out=allocate_like(first))
        for block, part in zip(self.blocks[1:], rotation[1:], strict=False):
            out.addmm_(block, part)
        return out

    def _restart(self) -> None:
        kept = _BLOCKS_KEPT * self.width
        self.blocks = [self.ritz_vectors(i) for i in range(0, kept, self.width)]
        self.projected.zero_()[:kept, :kept] = self.values[:kept].diag()

    def _project_out(self, block: Tensor) -> Tensor:
        count = len(self.blocks)
        overlap = torch.zeros(count, self.width, self.width, dtype=torch.float64)
        # Newest first: those overlap most, and the rest then sweep up their rounding.
        for i in reversed(range(count)):
            overlap[i] = inner(self.blocks[i], block)
            block.addmm_(self.blocks[i], overlap[i].to(block), alpha=-1)
        return overlap.flatten(0, 1)

    def _orthonormal_remainder(self) -> Tensor:
        """An orthonormal block that spans the remainder."""
        block, gram, out = self.remainder, self.gram, allocate_like(self.remainder)
        limits = torch.finfo(block.dtype)
        # What is left after heavy cancellation need not be orthogonal to the basis.
        noise = limits.eps**0.5 * self.cancelled
        for attempt in range(8):
            squares, axes = descending_eigh(gram)
            floor = max(float(squares[0]) * limits.eps, limits.tiny)
            torch.mm(block, (axes / squares.clamp(min=floor).sqrt()).to(block), out=out)
            if squares[-1] > max(squares[0] / _SAFE_CONDITION, noise):
                break
            lost = (squares <= floor).to(block.device)
            if attempt > 0 and lost.any():
                # The Krylov space has closed, so these directions start afresh.
                fresh = torch.empty(len(block), int(lost.sum()), dtype=block.dtype)
                fresh.normal_(0, len(block) ** -0.5, generator=self.generator)
                out[:, lost] = fresh.to(block.device)
            self._project_out(block.copy_(out))
            gram, noise = inner(block, block), 0.25
        return out
