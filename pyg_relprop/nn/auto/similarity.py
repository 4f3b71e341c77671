"""Similarities between nodes, as products that need no n x n matrix."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.product import Spmm, pack
from pyg_relprop.seeding import random_stream

RANK = 32
RARITY = 0.25
SHARPNESS = 3
EIGENVALUE_CAP = 8.0
LANDMARKS = 256
WIDTH = 1.5
_CHUNK_ROWS = 1 << 14

# A matrix whose rows list neighbours, and its transpose.
Side = tuple[Csr, Csr]


class SharedNeighbours:
    """The inner products of adjacency rows, summed over the sides.

    Rare neighbours count for more. With ``power`` 1/2 rows have unit length, which
    gives the cosine; ``self_weight`` makes each node its own neighbour.
    """

    def __init__(
        self,
        sides: Sequence[Side],
        dtype: torch.dtype,
        product: Spmm,
        power: float = 0.5,
        self_weight: float = 0.0,
    ) -> None:
        self.sides, self.product, self.self_weight = sides, product, self_weight
        self.rarity = [
            inverse_sqrt(back.degree(dtype)) ** (2 * RARITY) for _, back in sides
        ]
        squares = [
            side.squared().matmul(rarity)
            for (side, _), rarity in zip(sides, self.rarity, strict=True)
        ]
        length = torch.stack(squares).sum(0)
        scale = inverse_sqrt(length) ** (2 * power)
        self.scale = scale * inverse_sqrt((scale.square() * length).mean())

    def __call__(self, x: Tensor) -> Tensor:
        scaled = pack([x], self.scale)
        total = None
        for (side, back), rarity in zip(self.sides, self.rarity, strict=True):
            shared = back.multiply(scaled, rarity, self.product)
            if self.self_weight:
                shared.addcmul_(scaled, rarity, value=self.self_weight)
            part = side.multiply(shared, self.scale, self.product)
            if self.self_weight:
                part.addcmul_(shared, self.scale, value=self.self_weight)
            total = part if total is None else total.add_(part)
        assert total is not None
        return total[:, : x.size(1)]

    @cached_property
    def spectrum(self) -> tuple[Tensor, Tensor]:
        """Rough top eigenpairs."""
        return top_eigenpairs(
            self, torch.ones_like(self.scale), RANK, tol=0.05, max_iter=6, warn=False
        )

    def position(self) -> Tensor:
        """Each node's direction in the space of the top eigenvectors."""
        values, vectors = self.spectrum
        return torch.nn.functional.normalize(vectors * values.sqrt(), dim=1)

    def leading(self, x: Tensor) -> Tensor:
        """The product with only those patterns that stand out from the bulk."""
        values, vectors = self.spectrum
        # The first pattern only reflects degree, so it counts as much as the second.
        excess = (values.clamp(max=values[:2].min()) - values[-1]) ** SHARPNESS
        weights = excess * (len(vectors) / (excess.sum() + 1e-20))
        return vectors @ (weights[:, None] * (vectors.T @ x))

    def flattened(self, x: Tensor) -> Tensor:
        """The product with the top eigenvalues capped, so that they drown no others."""
        values, vectors = self.spectrum
        excess = (values - values[-1:].clamp(min=EIGENVALUE_CAP)).clamp(min=0)
        return torch.addmm(
            self(x), vectors, excess[:, None] * (vectors.T @ x), alpha=-1
        )


class Roles:
    """A Gaussian kernel on descriptions of the nodes, through landmark nodes."""

    def __init__(self, descriptions: Sequence[Tensor], seed: int) -> None:
        # Each description weighs the same, and the mean squared distance is 2.
        centered = [part - part.mean(0) for part in descriptions]
        spreads = [
            part.square().sum(1).mean() * len(centered) + 1e-6 for part in centered
        ]
        self.points = torch.cat(
            [
                part / spread.sqrt()
                for part, spread in zip(centered, spreads, strict=True)
            ],
            dim=1,
        )
        chosen = random_stream("landmarks", seed).permutation(len(self.points))[
            :LANDMARKS
        ]
        self.landmarks = self.points[torch.from_numpy(chosen).to(self.points.device)]
        values, axes = torch.linalg.eigh(self._kernel(self.landmarks).cpu().double())
        kept = values > 1e-3
        self.whitening = (axes[:, kept] / values[kept].sqrt()).to(self.points)

    def _kernel(self, points: Tensor) -> Tensor:
        return torch.cdist(points, self.landmarks).square_().mul_(-WIDTH / 2).exp_()

    def regress(self, targets: Tensor, known: Tensor, ridge: float) -> Tensor:
        """Ridge regression of ``[n, folds, columns]`` targets on each fold's known nodes."""
        size, folds = self.whitening.size(1), known.size(1)
        grams = ridge * torch.eye(size, dtype=torch.float64).repeat(folds, 1, 1)
        moments = targets.new_zeros(size, targets[0].numel())
        for nodes in known.any(1).nonzero()[:, 0].split(_CHUNK_ROWS):
            features = self._kernel(self.points[nodes]) @ self.whitening
            moments += features.T @ targets[nodes].flatten(1)
            grams += inner(features, features)
            for fold in range(folds):
                held = features[known[nodes, fold, 0] == 0]
                grams[fold] -= inner(held, held)
        moments = moments.view(size, folds, -1).transpose(0, 1)
        solved = torch.linalg.solve(grams, moments.cpu().double()).to(targets)
        coefficients = self.whitening @ solved.transpose(0, 1).flatten(1)
        chunks = [
            self._kernel(points) @ coefficients
            for points in self.points.split(_CHUNK_ROWS)
        ]
        return torch.cat(chunks).view_as(targets)
