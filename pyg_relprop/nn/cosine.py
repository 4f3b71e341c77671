from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.graphs.bases import basis_fits
from pyg_relprop.inputs.graphs.learnable import LearnableEdges
from pyg_relprop.inputs.graphs.links import (
    Links,
    StoredBases,
    cosine_bases,
    require_directions,
)
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.singular import Accuracy
from pyg_relprop.nn.base import ALPHAS, Fold, Grid, Propagation
from pyg_relprop.nn.prior import check_prior, prior_grid, prior_row
from pyg_relprop.operators.low_rank import DEFAULT_K, MODES, LowRankOperator, Woodbury
from pyg_relprop.utils.checks import check_choice, check_count, check_fraction
from pyg_relprop.utils.errors import DivergenceError, UnusableSetting

PAPER_K = (5, 15, 25)
_LARGEST_DEFAULT_K = 256  # The cost of the basis grows with the square of k.


@dataclass(frozen=True)
class _SharedBases:
    """A graph whose bases of size ``k`` serve every smaller setting too."""

    graph: Graph
    k: int


_Bases: TypeAlias = StoredBases | LearnableEdges | _SharedBases


class CosinePropagate(Propagation[_Bases]):
    r"""Cosine label propagation, from `"Graph-based Semi-supervised Learning for
    Relational Networks" <https://arxiv.org/abs/1612.05001>`_.

    Labels pass between nodes with similar neighbours. Returns, in closed form, the
    fixed point of

    .. math::
        \mathbf{F} \leftarrow \mathbf{Z}^{-1} \left( (1 - \alpha) \mathbf{B} +
        \alpha \mathbf{\Phi} \mathbf{\Phi}^\top \mathbf{F} \right),

    where :math:`\mathbf{\Phi}` holds the top ``k`` left singular vectors of
    :math:`\mathbf{D}^{-1/2} \mathbf{A}` for each chosen :math:`\mathbf{A}`. Rows of the
    fixed point sum to 1, but single entries can be negative. As part of a network, that is
    with soft labels or with gradients, the scores are clamped just above 0, so that their
    logarithm is safe. Where the iteration diverges, a ``ValueError`` names an ``alpha``
    that works.

    Args:
        alpha: The weight of other nodes against a node's own label, in [0, 1).
        k: Vectors for each matrix. By default an operator's own, else 15.
        mode: As for :class:`CosineOperator`. By default an operator's own, else
            ``"auto"``.
        num_classes: By default, one more than the largest class inside the mask.
        multilabel: Treat each column of ``y`` as a binary task of its own.
        prior: What unlabelled nodes start from: ``"uniform"`` as in the paper, or the
            training ``"frequency"``. By default uniform, but with ``multilabel`` the
            frequency.
        row_normalize: If false, leave :math:`\mathbf{Z}` out.
        tol: The eigensolver's tolerance, as for :class:`CosineOperator`.
        max_iter: The eigensolver's iteration limit.
        progress: By default, long work shows a bar on a terminal. ``True`` always shows
            it, and ``False`` never.

    Example:
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> model = CosinePropagate(k=2, mode="undirected")
        >>> model(torch.tensor([0, -1, -1, 1]), path).argmax(1)
        tensor([0, 1, 0, 1])
    """

    _shown = ("alpha", "k", "mode", "prior")
    _learns_edges = True

    def __init__(
        self,
        alpha: float = 0.1,
        k: int | None = None,
        mode: str | None = None,
        *,
        num_classes: int | None = None,
        multilabel: bool = False,
        prior: str | None = None,
        row_normalize: bool = True,
        tol: float | None = None,
        max_iter: int = 500,
        progress: bool | None = None,
    ) -> None:
        super().__init__(num_classes, multilabel, progress)
        self.alpha = check_fraction("alpha", alpha)
        self.k = None if k is None else check_count("k", k)
        self.mode = None if mode is None else check_choice("mode", mode, MODES)
        self.prior = check_prior(prior)
        self.row_normalize = row_normalize
        self.tol = None if tol is None else check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        sizes = list(PAPER_K)
        # Fewer vectors than classes cannot tell them apart.
        if labels.num_classes >= sizes[-1]:
            sizes.append(min(2 * labels.num_classes, _LARGEST_DEFAULT_K))
        return {"alpha": ALPHAS, "k": sizes, **prior_grid(ranks_nodes)}

    @classmethod
    def prepare(cls, models: Sequence[Self], links: Links) -> _Bases:
        if isinstance(links, StoredBases | LearnableEdges):
            return links
        graph, sizes = require_directions(links), [m.k or DEFAULT_K for m in models]
        fitting = (size for size in sizes if basis_fits(graph, size))
        return _SharedBases(graph, max(fitting, default=0))

    def _operators(self, bases: _Bases, dtype: torch.dtype) -> list[LowRankOperator]:
        how = self.mode, dtype, Accuracy(self.tol, self.max_iter), self._product
        if not isinstance(bases, _SharedBases):
            return cosine_bases(bases, self.k, *how).parts
        k = self.k or DEFAULT_K
        return [cosine_bases(bases.graph, max(bases.k, k), *how).parts[0].truncate(k)]

    def score(self, labels: Labels, graph: _Bases) -> Tensor:
        parts, start, prior = [], 0, prior_row(self.prior, labels)
        for inverse in self._factorize(self._operators(graph, labels.dtype)):
            stop = start + len(inverse.basis)
            in_graph = labels.subset((labels.index >= start) & (labels.index < stop))
            in_graph = replace(in_graph, index=in_graph.index - start)
            parts.append(self._solve(inverse, in_graph, prior))
            start = stop
        scores = parts[0] if len(parts) == 1 else torch.cat(parts)
        if scores.requires_grad or labels.is_soft:
            return labels.clamp_(scores, self.row_normalize)
        return scores

    @classmethod
    def sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: _Bases
    ) -> Iterator[tuple[int, list[Tensor] | UnusableSetting]]:
        """Folds share a factorisation, alphas a basis, and only held rows are solved."""
        is_batch = isinstance(graph, StoredBases) and len(graph.parts) > 1
        if is_batch or not all(model.row_normalize for model in models):
            yield from super().sweep(models, folds, graph)
            return
        groups = defaultdict(list)
        for position, model in enumerate(models):
            groups[model.k, model.mode, model.tol, model.max_iter].append(position)
        for positions in groups.values():
            operators: list[LowRankOperator] = []
            for position in positions:
                model = models[position]
                try:
                    operators = operators or model._operators(graph, folds[0][0].dtype)
                    (inverse,) = model._factorize(operators)
                except UnusableSetting as error:
                    yield position, error
                else:
                    yield position, [model._solve_at(inverse, *fold) for fold in folds]

    def _factorize(self, operators: list[LowRankOperator]) -> list[Woodbury]:
        found = [part.factorize(self.alpha, self.row_normalize) for part in operators]
        if not all(found):
            raise DivergenceError(self._advise(operators))
        return list(filter(None, found))

    def _advise(self, operators: list[LowRankOperator]) -> str:
        working = self.alpha
        for operator in operators:
            # The margin keeps the advice clear of the edge, where scores blow up.
            while not operator.factorize(
                min(1.25 * working, self.alpha), self.row_normalize
            ):
                working = float(f"{0.6 * working:.1g}")
        return (
            f"Cosine propagation diverges on this graph with k={operators[0].k} and "
            f"mode={operators[0].mode!r} at this alpha. Use alpha={working:g} or less."
        )

    def _solve(self, inverse: Woodbury, labels: Labels, prior: Tensor) -> Tensor:
        """Solves for the scores less those that the nodes would have without labels."""
        source = (1 - self.alpha) * labels.centered(prior)
        size, solved = len(inverse.basis), labels.num_classes - (not labels.multilabel)
        out = allocate_like(source, size, source.size(1))
        out[:, :solved] = inverse.solve(labels.index, source[:, :solved])
        if self.row_normalize:
            return labels.complete(out, prior)
        everyone = torch.arange(size, device=labels.device)
        start = source.new_full((size, 1), 1 - self.alpha)
        return labels.complete(out, prior * inverse.solve(everyone, start))

    def _solve_at(self, inverse: Woodbury, labels: Labels, nodes: Tensor) -> Tensor:
        prior = prior_row(self.prior, labels)
        source = (1 - self.alpha) * labels.centered(prior)
        return labels.complete(inverse.solve_at(nodes, labels.index, source), prior)
