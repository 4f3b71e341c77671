from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from torch import Tensor

from pyg_relprop.checks import check_choice, check_count, check_fraction
from pyg_relprop.errors import DivergenceError, UnusableSetting
from pyg_relprop.linalg.product import allocate
from pyg_relprop.nn.base import ALPHAS, Propagation
from pyg_relprop.nn.labels import Labels
from pyg_relprop.operators.base import check_operator_size
from pyg_relprop.operators.graph import Graph
from pyg_relprop.operators.low_rank import (
    DEFAULT_K,
    MODES,
    LowRankOperator,
    resolve_mode,
)
from pyg_relprop.operators.reading import operators_in, read_graph, reject_edge_weight
from pyg_relprop.operators.walk import WalkOperator


class CosinePropagate(Propagation):
    r"""Cosine label propagation, from `"Graph-based Semi-supervised Learning for
    Relational Networks" <https://arxiv.org/abs/1612.05001>`_.

    Labels pass between nodes with similar neighbours. Returns, in closed form, the
    fixed point of

    .. math::
        \mathbf{F} \leftarrow \mathbf{Z}^{-1} \left( (1 - \alpha) \mathbf{B} +
        \alpha \mathbf{\Phi} \mathbf{\Phi}^\top \mathbf{F} \right),

    where :math:`\mathbf{\Phi}` holds the top ``k`` left singular vectors of
    :math:`\mathbf{D}^{-1/2} \mathbf{A}` for each chosen :math:`\mathbf{A}`. Rows sum
    to 1, but single scores can be negative. Where the iteration diverges, a
    ``ValueError`` names an ``alpha`` that works.

    Args:
        alpha: The weight of other nodes against a node's own label, in [0, 1).
        k: Vectors for each matrix. By default an operator's own, else 15.
        mode: As for :class:`CosineOperator`. By default an operator's own, else
            ``"auto"``.
        num_classes: By default, one more than the largest class inside the mask.
        multilabel: Treat each column of ``y`` as a binary task of its own.
        row_normalize: If false, leave :math:`\mathbf{Z}` out.
        tol: The eigensolver's tolerance, as for :class:`CosineOperator`.
        max_iter: The eigensolver's iteration limit.
        progress: Show a progress bar for the eigensolver.

    Example:
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> model = CosinePropagate(k=2, mode="undirected")
        >>> model(torch.tensor([0, -1, -1, 1]), path).argmax(1)
        tensor([0, 1, 0, 1])
    """

    _default_grid = {"alpha": ALPHAS, "k": (5, 15, 25)}
    _shown = ("alpha", "k", "mode")

    def __init__(
        self,
        alpha: float = 0.1,
        k: int | None = None,
        mode: str | None = None,
        *,
        num_classes: int | None = None,
        multilabel: bool = False,
        row_normalize: bool = True,
        tol: float | None = None,
        max_iter: int = 500,
        progress: bool = False,
    ) -> None:
        super().__init__(num_classes, multilabel)
        self.alpha = check_fraction("alpha", alpha)
        self.k = None if k is None else check_count("k", k)
        self.mode = None if mode is None else check_choice("mode", mode, MODES)
        self.row_normalize = row_normalize
        self.tol = None if tol is None else check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)
        self.progress = progress

    @classmethod
    def _most_demanding(cls, models: Sequence[Self]) -> Self:
        return max(models, key=lambda model: model.k or DEFAULT_K)

    def _prepare(
        self, edge_index: Any, edge_weight: Tensor | None, y: Tensor
    ) -> "_Bases":
        stored = operators_in(edge_index, LowRankOperator)
        if stored:
            reject_edge_weight(edge_weight, "an operator")
            check_operator_size(sum(operator.num_nodes for operator in stored), len(y))
            return _Bases(
                stored[0].dtype, stored=[part.to(y.device) for part in stored]
            )
        if operators_in(edge_index, WalkOperator):
            raise TypeError(
                "CosinePropagate cannot use data.two_hop, which has no directions. Pass "
                "data.cosine, from CosineOperator(), or data.edge_index."
            )
        graph = read_graph(edge_index, edge_weight, len(y))
        return _Bases(graph.dtype, graph=graph, k=self.k or DEFAULT_K)

    def _operators(self, bases: "_Bases", dtype: torch.dtype) -> list[LowRankOperator]:
        if bases.graph is None:
            return [self._adapt(operator).to(dtype) for operator in bases.stored]
        mode = self.mode or "auto"
        if mode not in bases.built:
            bases.built[mode] = LowRankOperator.from_graph(
                bases.graph,
                bases.k,
                mode,
                dtype,
                product=self._product,
                tol=self.tol,
                max_iter=self.max_iter,
                progress=self.progress,
            )
        return [bases.built[mode].truncate(self.k or DEFAULT_K)]

    def _adapt(self, operator: LowRankOperator) -> LowRankOperator:
        k = self.k or operator.k
        mode = resolve_mode(self.mode or operator.mode, operator.is_directed)
        if k > operator.k or mode != operator.mode:
            raise UnusableSetting(
                f"The layer asks for k={k} and mode={mode!r}, but was given {operator}. "
                f"Build it with CosineOperator(k={k}, mode={mode!r})."
            )
        return operator.truncate(k)

    def _scores(self, labels: Labels, graph: "_Bases") -> Tensor:
        operators = self._operators(graph, labels.dtype)
        parts, start = [], 0
        try:
            for operator in operators:
                inside = (labels.index >= start) & (
                    labels.index < start + operator.num_nodes
                )
                own = labels.subset(inside)
                parts.append(
                    self._solve(operator, replace(own, index=own.index - start))
                )
                start += operator.num_nodes
        except DivergenceError:
            raise DivergenceError(self._advise(operators)) from None
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _advise(self, operators: list[LowRankOperator]) -> str:
        working = self.alpha
        for operator in operators:
            # The margin keeps the advice clear of the edge, where scores blow up.
            while not operator.converges(
                min(1.25 * working, self.alpha), self.row_normalize
            ):
                working = float(f"{0.6 * working:.1g}")
        return (
            f"Cosine propagation diverges on this graph with k={operators[0].k} and "
            f"mode={operators[0].mode!r} at this alpha. Use alpha={working:g} or less."
        )

    def _solve(self, operator: LowRankOperator, labels: Labels) -> Tensor:
        index, source = labels.index, labels.rows() - labels.uniform
        if self.row_normalize:
            solved = source.size(1) - (not labels.multilabel)
            rhs = (1 - self.alpha) * source[:, :solved]
            out = allocate(
                operator.num_nodes, source.size(1), dtype=rhs.dtype, device=rhs.device
            )
            out[:, :solved] = operator.solve(index, rhs, self.alpha, True)
            return labels.complete(out, labels.uniform)
        everyone = torch.arange(operator.num_nodes, device=index.device)
        source = (
            replace(labels, num_nodes=len(everyone)).scatter(source) + labels.uniform
        )
        return operator.solve(everyone, (1 - self.alpha) * source, self.alpha, False)


@dataclass
class _Bases:
    """Either a transform's operators, or a graph and the bases built for it so far."""

    dtype: torch.dtype | None
    stored: list[LowRankOperator] = field(default_factory=list)
    graph: Graph | None = None
    k: int = DEFAULT_K
    built: dict[str, LowRankOperator] = field(default_factory=dict)
