"""The cosine similarity of adjacency rows, as products that need no n x n matrix."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.product import pack
from pyg_relprop.nn.auto import settings


@dataclass(frozen=True)
class Cosine:
    """The rows of ``links`` that belong to ``nodes``, by default all.

    ``back`` is the transpose of ``links``. Each node is its own neighbour with
    ``self_weight``. The similarity is ``compare(pool(x))``.
    """

    links: Csr
    back: Csr
    scale: Tensor
    rarity: Tensor
    self_weight: float
    nodes: Tensor | slice

    @classmethod
    def of(
        cls, links: Csr, back: Csr, self_weight: float = 0.0, power: float = 0.5
    ) -> "Cosine":
        """Rows are divided by their squared length to ``power``."""
        degree = back.degree(torch.float32) + self_weight
        rarity = inverse_sqrt(degree) ** (2 * settings.RARITY)
        length = links.squared().matmul(rarity) + self_weight**2 * rarity
        # The mean similarity of a node to itself is 1, also where rows are empty.
        scale = inverse_sqrt(length) ** (2 * power)
        scale *= inverse_sqrt((scale.square() * length).mean())
        return cls(links, back, scale, rarity, self_weight, slice(None))

    def among(self, nodes: Tensor) -> "Cosine":
        """The similarity of a few nodes costs only their own links."""
        return replace(
            self,
            links=self.links.take_rows(nodes),
            back=self.back.take_columns(nodes),
            scale=self.scale[nodes],
            nodes=nodes,
        )

    def pool(self, x: Tensor) -> Tensor:
        """Sums the rows of ``x`` in their neighbours, at a padded width."""
        scaled = pack([x], self.scale)
        pooled = self.back.multiply(scaled, self.rarity)
        if self.self_weight:
            pooled[self.nodes] += scaled.mul_(
                self.self_weight * self.rarity[self.nodes]
            )
        return pooled

    def compare(self, pooled: Tensor, width: int) -> Tensor:
        out = self.links.multiply(pooled, self.scale)
        if self.self_weight:
            out.addcmul_(pooled[self.nodes], self.scale, value=self.self_weight)
        return out[:, :width]

    def to(self, other: "Cosine", x: Tensor) -> Tensor:
        """For each node of ``other``, the sum of the rows of ``x`` by similarity."""
        return other.compare(self.pool(x), x.size(1))


@dataclass(frozen=True)
class CappedCosine:
    """A cosine without self weight, whose top eigenvalues are lowered by ``excess``."""

    cosine: Cosine
    vectors: Tensor
    excess: Tensor

    def diagonal(self) -> Tensor:
        plain = self.cosine
        whole = plain.scale.square() * plain.links.squared().matmul(plain.rarity)
        return whole - self.vectors.square() @ self.excess[:, None]

    def among(self, nodes: Tensor) -> "CappedCosine":
        return CappedCosine(self.cosine.among(nodes), self.vectors[nodes], self.excess)

    def to(self, other: "CappedCosine", x: Tensor) -> Tensor:
        along = self.excess[:, None] * (self.vectors.T @ x)
        return self.cosine.to(other.cosine, x).addmm_(other.vectors, along, alpha=-1)
