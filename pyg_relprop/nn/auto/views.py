"""Descriptions of the nodes as rows of numbers, for ridge regression."""

import torch
from torch import Tensor

from pyg_relprop.linalg.dense import eigh
from pyg_relprop.utils.seeding import random_stream

CHUNK_ROWS = 1 << 12


def standardize(columns: Tensor) -> Tensor:
    return (columns - columns.mean(0)) / (columns.std(0, correction=0) + 1e-3)


def side_by_side(*parts: Tensor) -> Tensor:
    """Centred parts that weigh the same, with a mean squared length of 1 together."""
    joined = torch.cat(parts, dim=1)
    for part in joined.split([part.size(1) for part in parts], dim=1):
        part.sub_(part.mean(0))
        part.div_((part.norm() ** 2 * len(parts) / len(part) + 1e-6).sqrt())
    return joined


class GaussianView:
    """Rows whose inner products are about ``exp(-sharpness * distance ** 2)``.

    They are Nyström's features, computed on demand, for landmarks ``among`` some nodes.
    """

    def __init__(
        self, points: Tensor, among: Tensor, landmarks: int, sharpness: float
    ) -> None:
        self.points, self.sharpness = points, sharpness
        chosen = random_stream("landmarks", 0).permutation(len(among))[:landmarks]
        self.landmarks = points[among[torch.from_numpy(chosen).to(among.device)]]
        values, axes = eigh(self._kernel(self.landmarks).cpu().double())
        is_clear = values > 1e-3
        self.whitening = (axes[:, is_clear] / values[is_clear].sqrt()).to(points)

    def _kernel(self, points: Tensor) -> Tensor:
        own, theirs = points.square().sum(1), self.landmarks.square().sum(1)
        exponent = torch.addmm(theirs, points, self.landmarks.T, beta=-1, alpha=2)
        return exponent.sub_(own[:, None]).mul_(self.sharpness).exp_()

    def rows(self, nodes: Tensor) -> Tensor:
        return self._kernel(self.points[nodes]) @ self.whitening

    def times(self, coefficients: Tensor) -> Tensor:
        """The rows of all nodes times a matrix."""
        weights = self.whitening @ coefficients
        chunks = self.points.split(CHUNK_ROWS)
        return torch.cat([self._kernel(points) @ weights for points in chunks])
