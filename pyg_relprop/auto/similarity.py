"""The cosine similarity of adjacency rows, as products that need no n x n matrix."""

import copy

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.structure import Structure
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.product import pack
from pyg_relprop.utils.keeping import kept

RARITY = 0.25  # A neighbour counts as degree ** -RARITY: sharing a hub says little.
# Base learners are noisy, so rough eigenvectors classify as well as exact ones.
RANK, EIGEN_TOLERANCE, EIGEN_STEPS = 32, 0.05, 6
EIGENVALUE_CAP = 8.0  # Stronger patterns would drown the others once they are squared.


class Cosine:
    """``back`` is the transpose of ``links``.

    Each node is its own neighbour with ``self_weight``, and rows are divided by their
    squared length to ``power``.
    """

    def __init__(
        self, links: Csr, back: Csr, self_weight: float = 0.0, power: float = 0.5
    ) -> None:
        self.links, self.back, self.self_weight = links, back, self_weight
        degree = back.degree(torch.float32) + self_weight
        self.rarity = inverse_sqrt(degree) ** (2 * RARITY)
        length = links.squared().matmul(self.rarity) + self_weight**2 * self.rarity
        # The mean similarity of a node to itself is 1, also where rows are empty.
        self.scale = inverse_sqrt(length) ** (2 * power)
        self.scale *= inverse_sqrt((self.scale.square() * length).mean())
        self.diagonal = self.scale.square() * length

    def with_hubs_capped(self, sources: Nodes, cap: float) -> "Cosine":
        """No one neighbour gives the similarity of ``sources`` an eigenvalue over ``cap``."""
        load = (
            sources.columns(self.back)
            .squared()
            .matmul(sources.of_graph(self.scale) ** 2)
        )
        capped = copy.copy(self)
        capped.rarity = torch.minimum(self.rarity, cap / load)
        return capped

    def between(self, sources: Nodes, x: Tensor, targets: Nodes) -> Tensor:
        """For each of ``targets``, the sum of the rows of ``x`` by similarity."""
        scaled = pack([x], sources.of_graph(self.scale))
        pooled = sources.columns(self.back).multiply(scaled, self.rarity)
        if self.self_weight:
            scaled.mul_(self.self_weight * sources.of_graph(self.rarity))
            pooled.index_add_(0, sources.numbers, scaled)
        scale = targets.of_graph(self.scale)
        out = targets.rows(self.links).multiply(pooled, scale)
        if self.self_weight:
            out.addcmul_(targets.of_graph(pooled), scale, value=self.self_weight)
        return out[:, : x.size(1)]


class CappedCosine:
    """The cosine of the undirected links, with its largest eigenvalues capped.

    Attributes:
        position: ``[predicted, RANK]``, each node's direction in the leading eigenvectors.
        agreement: From -1 to 1. Linked nodes agree on the leading eigenvectors if those
            are communities, and differ if they are sides.
    """

    def __init__(self, graph: Structure) -> None:
        everyone, self.cosine = graph.everyone, Cosine(graph.links, graph.links)
        values, vectors = top_eigenpairs(
            lambda x: self.cosine.between(everyone, x, everyone),
            torch.ones_like(self.cosine.scale),
            RANK,
            tol=EIGEN_TOLERANCE,
            max_iter=EIGEN_STEPS,
            warn=False,
        )
        cap = values[-1:].clamp(min=EIGENVALUE_CAP)
        count = int((values > cap).sum())
        self.vectors, self.cut = (
            vectors[:, :count].clone(),
            (values[:count] - cap)[:, None],
        )
        self.diagonal = self.cosine.diagonal - self.vectors.square() @ self.cut
        patterns = vectors[:, 1:3]  # The first only reflects degree.
        self.agreement = float((patterns * graph.step(patterns, everyone)).sum()) / 2
        self.position = normalize(graph.predicted.of_graph(vectors).mul_(values.sqrt()))

    def between(self, sources: Nodes, x: Tensor, targets: Nodes) -> Tensor:
        along = self.cut * (sources.of_graph(self.vectors).T @ x)
        plain = self.cosine.between(sources, x, targets)
        return plain.addmm_(targets.of_graph(self.vectors), along, alpha=-1)


@kept
def capped_cosine(graph: Structure) -> CappedCosine:
    return CappedCosine(graph)
