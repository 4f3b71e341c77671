"""The low-rank cosine similarity ``Phi Phi^T`` and its closed-form solve."""

from typing import Any

import torch
from torch import Tensor

from pyg_relprop.errors import DivergenceError
from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.dense import inner, weighted_gram
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.product import Spmm, allocate, pack, spmm
from pyg_relprop.operators.base import StoredOperator
from pyg_relprop.operators.graph import Graph

MATRICES = {
    "undirected": ("undirected",),
    "out": ("out",),
    "in": ("in",),
    "directed": ("out", "in"),
    "both": ("undirected", "out", "in"),
}
MODES = ("auto", *MATRICES)
DEFAULT_K = 15
# Up to this many entries float64 costs little, and separates close eigenvalues.
FLOAT64_ENTRIES = 500_000


def resolve_mode(mode: str, is_directed: bool) -> str:
    if mode != "auto":
        return mode
    return "both" if is_directed else "undirected"


class LowRankOperator(StoredOperator):
    """``factor * basis @ basis.T``; the value of ``data.cosine``.

    ``basis`` holds ``ranks[i]`` singular vectors of each matrix, best first. On a
    symmetric graph the matrices are equal: one is stored, and ``factor`` counts them.
    """

    format_version = 1

    def __init__(
        self, basis: Tensor, ranks: list[int], k: int, mode: str, is_directed: bool
    ) -> None:
        self.basis, self.ranks = basis, ranks
        self.k, self.mode, self.is_directed = k, mode, is_directed
        self._row_sums: Tensor | None = None

    @classmethod
    def from_graph(
        cls,
        graph: Graph,
        k: int,
        mode: str,
        dtype: torch.dtype,
        *,
        product: Spmm = spmm,
        tol: float | None = None,
        **solver_options: Any,
    ) -> "LowRankOperator":
        mode = resolve_mode(mode, graph.is_directed)
        small = graph.undirected.num_entries <= FLOAT64_ENTRIES and graph.source.is_cpu
        precision = torch.float64 if small else dtype
        if tol is None:
            tol = 1e-9 if precision == torch.float64 else 1e-4
        bases = []
        for name in MATRICES[mode] if graph.is_directed else ("undirected",):
            if name == "undirected":
                pair = graph.undirected, graph.undirected
            elif name == "out":
                pair = graph.outgoing, graph.incoming
            else:
                pair = graph.incoming, graph.outgoing
            values, vectors = _left_singular_vectors(
                *pair, k, precision, product, tol=tol, **solver_options
            )
            if small and len(values) == k:
                _keep_ties_apart(values, vectors, graph.components)
            bases.append(vectors.to(dtype))
        ranks = [basis.size(1) for basis in bases]
        return cls(torch.cat(bases, dim=1), ranks, k, mode, graph.is_directed)

    @property
    def num_nodes(self) -> int:
        return len(self.basis)

    @property
    def dtype(self) -> torch.dtype:
        return self.basis.dtype

    @property
    def factor(self) -> int:
        return 1 if self.is_directed else len(MATRICES[self.mode])

    def truncate(self, k: int) -> "LowRankOperator":
        """The operator of the first ``k`` vectors of each matrix."""
        if k == self.k:
            return self
        bases = [basis[:, :k] for basis in self.basis.split(self.ranks, dim=1)]
        ranks = [basis.size(1) for basis in bases]
        return LowRankOperator(
            torch.cat(bases, dim=1), ranks, k, self.mode, self.is_directed
        )

    def row_sums(self) -> Tensor:
        if self._row_sums is None:
            self._row_sums = self.basis @ (self.factor * self.basis.sum(0))
        return self._row_sums

    def _factorize(
        self, alpha: float, row_normalize: bool
    ) -> tuple[Tensor, Tensor] | None:
        """``Z^-1`` and the small Woodbury matrix; nothing if the iteration diverges."""
        diagonal = (1 - alpha) + alpha * self.row_sums()
        if not row_normalize:
            diagonal = torch.ones_like(diagonal)
        if len(diagonal) and diagonal.min() <= 0:
            return None
        inverse = diagonal.reciprocal_()[:, None]
        gram = weighted_gram(self.basis, inverse)
        values, axes = torch.linalg.eigh(alpha * self.factor * gram)
        if len(values) and values[-1] >= 1 - 4 * torch.finfo(self.dtype).eps:
            return None
        return inverse, ((axes * (alpha * self.factor / (1 - values))) @ axes.T).to(
            inverse
        )

    def solve(
        self, index: Tensor, rhs: Tensor, alpha: float, row_normalize: bool
    ) -> Tensor:
        """Solves ``(Z - alpha Phi Phi^T) x = b``, where ``b[index] = rhs``, else 0."""
        factors = self._factorize(alpha, row_normalize)
        if factors is None:
            raise DivergenceError(f"The iteration diverges at alpha={alpha}.")
        inverse, core = factors
        direct = rhs * inverse[index]
        coefficients = core @ (self.basis.index_select(0, index).T @ direct)
        if coefficients.requires_grad:
            spread = self.basis @ coefficients
        else:
            out = allocate(
                self.num_nodes, rhs.size(1), dtype=rhs.dtype, device=rhs.device
            )
            spread = torch.mm(self.basis, coefficients, out=out)
        spread.mul_(inverse)[index] += direct
        return spread

    def converges(self, alpha: float, row_normalize: bool) -> bool:
        return self._factorize(alpha, row_normalize) is not None

    def _state(self) -> dict[str, Any]:
        names = ("basis", "ranks", "k", "mode", "is_directed")
        return {name: getattr(self, name) for name in names}

    def _restore(self, state: dict[str, Any]) -> None:
        fields = {name: value for name, value in state.items() if name != "version"}
        LowRankOperator.__init__(self, **fields)

    def __repr__(self) -> str:
        return f"LowRankOperator(num_nodes={self.num_nodes}, k={self.k}, mode={self.mode!r})"


def _left_singular_vectors(
    matrix: Csr,
    transpose: Csr,
    k: int,
    dtype: torch.dtype,
    product: Spmm,
    **options: Any,
) -> tuple[Tensor, Tensor]:
    """The top ``k`` squared singular values and left singular vectors of ``D^-1/2 matrix``."""
    scale = inverse_sqrt(matrix.degree(dtype))
    if matrix.value is not None and matrix.num_entries:
        scale = scale * matrix.value.max().rsqrt()  # Keeps the spectrum in float range.
    square = scale.square()

    # On the right singular vectors, all scaling falls between the two products.
    def gram(x: Tensor) -> Tensor:
        return transpose.multiply(matrix.multiply(x, square, product), None, product)

    # The top vectors lean on the heaviest columns, so the start does too.
    heaviness = transpose.matmul(square)
    emphasis = 1 + (heaviness / heaviness.mean()).nan_to_num(0)
    values, right = top_eigenpairs(gram, emphasis, k, **options)
    left = matrix.multiply(pack([right]), scale, product)[:, : right.size(1)]
    return values, left * inner(left, left).diagonal().rsqrt().to(left)


def _keep_ties_apart(values: Tensor, vectors: Tensor, component: Tensor) -> None:
    """Replaces the vectors that tie for last place by ones inside single components.

    If k cuts through a tie, any mixture is valid, but it would carry labels between
    components. The part of an eigenvector in one component is an eigenvector too.
    """
    first = int((values > values[-1] * (1 + 1e-7)).sum())
    tied = vectors[:, first:].clone()
    mass = component.bincount(tied.square().sum(1))
    vectors[:, first:] = 0
    for part in mass.argsort(descending=True)[: tied.size(1)]:
        inside = component == part
        axes, lengths, _ = torch.linalg.svd(tied[inside], full_matrices=False)
        count = min(int((lengths > 1e-4).sum()), len(values) - first)
        vectors[inside, first : first + count] = axes[:, :count]
        first += count
