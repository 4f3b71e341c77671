"""The low-rank cosine similarity ``Phi Phi^T`` and its closed-form solve."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.linalg.dense import weighted_gram
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.operators.base import State, StoredOperator
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.keeping import kept

MATRICES = {
    "undirected": ("undirected",),
    "out": ("out",),
    "in": ("in",),
    "directed": ("out", "in"),
    "both": ("undirected", "out", "in"),
}
MODES = ("auto", *MATRICES)
DEFAULT_K = 15


def resolve_mode(mode: str, is_directed: bool) -> str:
    if mode != "auto":
        return mode
    return "both" if is_directed else "undirected"


class LowRankOperator(StoredOperator):
    """``factor * basis @ basis.T``; what ``data.cosine`` holds.

    ``basis`` holds ``ranks[i]`` singular vectors of each matrix, best first. On a
    symmetric graph the matrices are equal: one is stored, and ``factor`` counts them.
    """

    def __init__(
        self, basis: Tensor, ranks: list[int], k: int, mode: str, is_directed: bool
    ) -> None:
        self.basis, self.ranks = basis, ranks
        self.k, self.mode, self.is_directed = k, mode, is_directed

    @property
    def num_nodes(self) -> int:
        return len(self.basis)

    @property
    def dtype(self) -> torch.dtype:
        return self.basis.dtype

    @property
    def device(self) -> torch.device:
        return self.basis.device

    @property
    def factor(self) -> int:
        return 1 if self.is_directed else len(MATRICES[self.mode])

    def adapted(self, k: int | None, mode: str | None) -> "LowRankOperator":
        """For a layer that asks for ``k`` and ``mode``, or with ``None`` for its own."""
        k, mode = k or self.k, resolve_mode(mode or self.mode, self.is_directed)
        if k > self.k or mode != self.mode:
            raise UnusableSetting(
                f"The layer asks for k={k} and mode={mode!r}, but was given {self}. "
                f"Build it with CosineOperator(k={k}, mode={mode!r})."
            )
        return self.truncate(k)

    def truncate(self, k: int) -> "LowRankOperator":
        """The operator of the first ``k`` vectors of each matrix."""
        if k == self.k:
            return self
        bases = [basis[:, :k] for basis in self.basis.split(self.ranks, dim=1)]
        ranks = [basis.size(1) for basis in bases]
        basis = torch.cat(bases, dim=1)
        return LowRankOperator(basis, ranks, k, self.mode, self.is_directed)

    @kept
    def row_sums(self) -> Tensor:
        return self.basis @ (self.factor * self.basis.sum(0))

    def factorize(
        self, alpha: float | Tensor, row_normalize: bool
    ) -> "Woodbury | None":
        """The inverse of ``Z - alpha Phi Phi^T``; nothing if the iteration diverges."""
        diagonal = (1 - alpha) + alpha * self.row_sums()
        if not row_normalize:
            diagonal = torch.ones_like(diagonal)
        if len(diagonal) and diagonal.min() <= 0:
            return None
        inverse = diagonal.reciprocal()[:, None]
        weight = self.factor * (alpha.cpu() if isinstance(alpha, Tensor) else alpha)
        gram = weight * weighted_gram(self.basis, inverse)
        values = torch.linalg.eigvalsh(gram.detach())
        if len(values) and values[-1] >= 1 - 4 * torch.finfo(self.dtype).eps:
            return None
        # Unlike eigenvectors, elimination keeps the zeros between components exact.
        core = torch.linalg.inv(torch.eye(len(gram), dtype=gram.dtype) - gram)
        return Woodbury(self.basis, inverse, (weight * core).to(inverse))

    def _times(self, x: Tensor) -> Tensor:
        basis = self.basis.to(x.dtype)
        return basis @ (self.factor * (basis.T @ x))

    def _state(self) -> State:
        names = ("basis", "ranks", "k", "mode", "is_directed")
        return {name: getattr(self, name) for name in names}

    def _restore(self, state: State) -> None:
        LowRankOperator.__init__(self, **state)

    def __repr__(self) -> str:
        return f"LowRankOperator(num_nodes={self.num_nodes}, k={self.k}, mode={self.mode!r})"


@dataclass(frozen=True)
class Woodbury:
    """``inverse + inverse * basis @ core @ basis.T * inverse``, for a diagonal ``inverse``.

    Right sides are given by their rows ``rhs`` at ``index``, and are 0 elsewhere.
    """

    basis: Tensor
    inverse: Tensor
    core: Tensor

    def _coefficients(self, index: Tensor, direct: Tensor) -> Tensor:
        return self.core @ (self.basis.index_select(0, index).T @ direct)

    def solve(self, index: Tensor, rhs: Tensor) -> Tensor:
        direct = rhs * self.inverse[index]
        coefficients = self._coefficients(index, direct)
        if coefficients.requires_grad:
            spread = self.basis @ coefficients
        else:
            out = allocate_like(rhs, len(self.basis), rhs.size(1))
            spread = torch.mm(self.basis, coefficients, out=out)
        spread.mul_(self.inverse)[index] += direct
        return spread

    def solve_at(self, nodes: Tensor, index: Tensor, rhs: Tensor) -> Tensor:
        """The rows of some nodes outside ``index``."""
        coefficients = self._coefficients(index, rhs * self.inverse[index])
        return self.basis.index_select(0, nodes) @ coefficients * self.inverse[nodes]
