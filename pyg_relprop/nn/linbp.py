import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, normalize

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.memory import check_fits
from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.product import block_width, pack, unpack
from pyg_relprop.nn.affinity import center, estimate_affinity
from pyg_relprop.nn.base import Fold, GraphPropagation, Grid
from pyg_relprop.utils.checks import check_choice, check_count, check_fraction
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.torch_state import CPU, plain_torch

_BYTES_PER_PAIR = 32  # Of classes, in the eigensolver.
_NOISE = 1e-5  # Below this, what a training node is told is rounding.
_TILTS = [2 ** (step / 2) for step in range(-12, 11)]


class LinBP(GraphPropagation):
    r"""Linearised belief propagation with echo cancellation, from `Gatterbauer et al.
    (2015) <https://arxiv.org/abs/1406.7288>`_.

    Returns :math:`1/\ell` plus the fixed point of

    .. math::
        \hat{\mathbf{F}} \leftarrow \hat{\mathbf{B}} + \mathbf{A} \hat{\mathbf{F}}
        \mathbf{H} - \mathbf{D} \hat{\mathbf{F}} \mathbf{H}^2

    on the undirected graph, where :math:`\mathbf{D}` sums squared weights. The
    affinity :math:`\mathbf{H}` is made symmetric, centred, and scaled so that the
    iteration converges. Rows sum to 1, but single scores can leave [0, 1].

    The equation takes all classes to be equally large. With an estimated affinity and
    unequal training classes, unlabelled nodes are tilted towards the frequent ones.

    Args:
        affinity: ``"estimate"`` from paths between training nodes, ``"identity"``, or
            a ``[classes, classes]`` matrix. ``compare`` marks a matrix as an oracle.
        strength: The bound on the iteration's contraction rate, in (0, 1).
        num_classes: By default the size of a given affinity, else one more than the
            largest class inside the mask.
        tol: The relative residual to stop at.
        max_iter: The iteration limit. Reaching it gives a ``ConvergenceWarning``.

    Example:
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> LinBP([[0, 1], [1, 0]])(torch.tensor([0, -1, -1, -1]), path).argmax(1)
        tensor([0, 1, 0, 1])
    """

    _shown = ("affinity", "strength")

    @plain_torch()
    def __init__(
        self,
        affinity: str | ArrayLike = "estimate",
        *,
        strength: float = 0.5,
        num_classes: int | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
    ) -> None:
        if isinstance(affinity, str):
            affinity = check_choice("affinity", affinity, ("estimate", "identity"))
        else:
            affinity = as_dense(affinity, "affinity").detach().cpu().double()
            if num_classes is None:
                num_classes = len(affinity) if affinity.dim() else 1
            is_square = affinity.shape == (num_classes, num_classes)
            if not is_square or not affinity.isfinite().all():
                raise ValueError(
                    f"affinity must be a finite {num_classes} x {num_classes} matrix, one "
                    f"row and column a class, got shape {list(affinity.shape)}."
                )
        super().__init__(num_classes)
        self.affinity = affinity
        self.is_transductive = isinstance(affinity, str) and affinity == "estimate"
        self.strength = check_fraction("strength", strength, allow_zero=False)
        self.tol = check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        return {"strength": (0.1, 0.5, 0.9)}

    def count_parameters(self, labels: Labels) -> int:
        return self.is_transductive * labels.num_classes * (labels.num_classes + 1) // 2

    def _centered_affinity(self, graph: Graph, labels: Labels) -> np.ndarray:
        if isinstance(self.affinity, Tensor):
            return center(self.affinity.numpy())
        if self.affinity == "identity":
            return center(np.eye(labels.num_classes))
        return _estimate(labels, graph)

    def score(self, labels: Labels, graph: Graph) -> Tensor:
        return self._score_each([self.strength], labels, graph)[0]

    @classmethod
    def sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: Graph
    ) -> Iterator[tuple[int, list[Tensor] | UnusableSetting]]:
        """Models that differ in strength alone share their products."""
        # Matrices count as different here, since tensors hash by identity.
        if len({(m.affinity, m.tol, m.max_iter) for m in models}) > 1:
            yield from super().sweep(models, folds, graph)
            return
        strengths = [model.strength for model in models]
        by_fold = [
            [scores[held] for scores in models[0]._score_each(strengths, train, graph)]
            for train, held in folds
        ]
        yield from enumerate(map(list, zip(*by_fold, strict=True)))

    @torch.no_grad()
    def _score_each(
        self, strengths: list[float], labels: Labels, graph: Graph
    ) -> list[Tensor]:
        check_fits(
            f"The affinities of {labels.num_classes:,} classes",
            _BYTES_PER_PAIR * labels.num_classes**2,
            CPU,
            "Number the classes from 0 without gaps, or use TwoStepPropagate.",
        )
        adjacency, echo = _matrices(graph, labels.dtype)
        beliefs = labels.rows() - labels.uniform
        # In the eigenbasis of H the columns decouple into positive definite systems.
        values, axes = np.linalg.eigh(self._centered_affinity(graph, labels))
        if adjacency.num_entries == 0 or not values.any():
            return [labels.scatter(beliefs) + labels.uniform] * len(strengths)
        norms = np.array([_safe_norm(graph, labels.dtype, rate) for rate in strengths])
        rotation = torch.from_numpy(axes).to(beliefs)
        weights = rotation.new_tensor(np.outer(norms / np.abs(values).max(), values))

        def product(blocks: list[Tensor]) -> list[Tensor]:
            return unpack(adjacency.multiply(pack(blocks), None, self._product), blocks)

        solver = ConjugateGradients(product, self.tol, self.max_iter)
        shape = labels.num_nodes, labels.num_classes
        outs = [beliefs.new_zeros(shape) for _ in strengths]
        width = max(1, block_width(labels.num_nodes, labels.dtype) // len(strengths))
        blocks = zip(weights.split(width, 1), rotation.split(width, 1), strict=True)
        for block, turn in blocks:
            source = labels.scatter(beliefs @ turn)
            systems = [System(1 + echo * weight**2, weight, source) for weight in block]
            for out, solution in zip(outs, solver.solve_all(systems), strict=True):
                out.addmm_(solution, turn.T)
        for out in outs:
            if self.is_transductive:
                _restore_class_sizes(out, labels)
            out.add_(labels.uniform)
        return outs


def _restore_class_sizes(beliefs: Tensor, labels: Labels) -> None:
    """Tilts centred beliefs towards the large classes, in place.

    The size of a belief tells mostly how far the labels are, so the tilt is in
    proportion to it. It is as steep as suits what the training nodes are told by others,
    and is left out if it would put more of them in a wrong class.
    """
    rows = labels.rows()
    counts = rows.sum(0)
    # Counts from equal classes vary by their mean.
    if len(counts) == 1 or counts.var() <= counts.mean():
        return
    sizes = (counts + 0.5).log()
    sizes -= sizes.mean()
    told = normalize(beliefs[labels.index] - rows + labels.uniform, eps=_NOISE)
    # With the nodes last, the softmax runs on whole vectors.
    by_class, truth = told.T.contiguous()[None], rows.T.contiguous()[None]
    tilt = min(
        _TILTS, key=lambda t: float(cross_entropy(by_class / t + sizes[:, None], truth))
    )
    tilted = told.addcmul(told.norm(dim=1, keepdim=True), sizes, value=tilt)
    before, after = (rows.gather(1, x.argmax(1, True)).sum() for x in (told, tilted))
    if after < before:
        return
    extent = beliefs.norm(dim=1, keepdim=True).index_fill_(0, labels.index, 0)
    beliefs.addcmul_(extent, sizes, value=tilt)


@kept
def _estimate(labels: Labels, graph: Graph) -> np.ndarray:
    return estimate_affinity(graph.undirected, labels)


@kept
def _matrices(graph: Graph, dtype: torch.dtype) -> tuple[Csr, Tensor]:
    """A, and the diagonal of D."""
    adjacency = graph.undirected.with_unit_mean(dtype)
    return adjacency, adjacency.squared().degree(dtype)


@kept
def _squared_radius(graph: Graph, dtype: torch.dtype) -> float:
    adjacency, echo = _matrices(graph, dtype)

    def product(x: Tensor) -> Tensor:
        return adjacency.matmul(adjacency.matmul(x))

    return float(top_eigenpairs(product, torch.ones_like(echo), 1, tol=1e-3)[0][0])


def _safe_norm(graph: Graph, dtype: torch.dtype, rate: float) -> float:
    """The norm h of H at which ``h * radius(A) + h^2 * max(D)`` equals ``rate``."""
    square = _squared_radius(graph, dtype)
    echo = float(_matrices(graph, dtype)[1].max())
    return 2 * rate / (math.sqrt(square) + math.sqrt(square + 4 * rate * echo))
