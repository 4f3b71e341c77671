"""Turns rows of several parts into the inputs of a ridge regression."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.linalg.dense import eigh
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record

# Random features that are active on few rows interfere less, so SGD fits them sooner.
ACTIVE_SHARE, RANDOM_LENGTH = 0.1, 1.5


@record("normaliser")
class Normaliser:
    """Centres parts and joins them, with a mean squared length of 1 together.

    With a ``floor``, the rows of the first part are first brought near one length.
    """

    centre: Tensor
    scale: Tensor
    floor: float | None = None

    @classmethod
    def fit(
        cls,
        parts: Sequence[Tensor],
        weights: Sequence[float] = (),
        short_rows: float = 0.0,
    ) -> "Normaliser":
        """By default the parts weigh the same. Rows of the first that are longer than the
        share ``short_rows`` of the mean square, if one is given, keep only their direction."""
        floor, weights = None, weights or [1] * len(parts)
        if short_rows:
            floor = short_rows * float(parts[0].float().square().sum(1).mean()) + 1e-20
        centres, scales = [], []
        for part, weight in zip(_normalize_rows(parts, floor), weights, strict=True):
            centres.append(part.mean(0))
            square = (part - centres[-1]).square().sum(1).mean() * sum(weights) / weight
            scales.append((square + 1e-6).rsqrt().expand(part.size(1)))
        return cls(torch.cat(centres), torch.cat(scales), floor)

    def __call__(self, parts: Sequence[Tensor]) -> Tensor:
        joined = torch.cat(_normalize_rows(parts, self.floor), dim=-1)
        return joined.sub_(self.centre).mul_(self.scale)


def _normalize_rows(parts: Sequence[Tensor], floor: float | None) -> list[Tensor]:
    first, *others = (part.float() for part in parts)
    if floor is not None:
        first = first * (first.square().sum(1, keepdim=True) + floor).rsqrt()
    return [first, *others]


@record("gaussian kernel")
class GaussianKernel:
    """``exp(-gamma * distance ** 2)`` between rows and ``landmarks``."""

    landmarks: Tensor
    gamma: float

    def __call__(self, rows: Tensor) -> Tensor:
        ours, theirs = rows.square().sum(1), self.landmarks.square().sum(1)
        exponent = torch.addmm(theirs, rows, self.landmarks.T, beta=-1, alpha=2)
        # Rounding can make the squared distance between two very long rows negative.
        return exponent.sub_(ours[:, None]).clamp_(max=0).mul_(self.gamma).exp_()

    @kept
    def whitening(self) -> Tensor:
        """Times this, the kernel's values are Nyström's features."""
        values, axes = eigh(self(self.landmarks).cpu().double())
        is_clear = values > 1e-3
        return (axes[:, is_clear] / values[is_clear].sqrt()).to(self.landmarks)


@record("random features")
class RandomFeatures:
    """ReLUs of fixed random directions, as in the arc-cosine kernel (Cho and Saul 2009)."""

    directions: Tensor
    bias: Tensor

    @classmethod
    def fit(
        cls, typical: Tensor, count: int, stream: np.random.Generator
    ) -> "RandomFeatures":
        drawn = stream.standard_normal((typical.size(1), count), np.float32)
        directions = torch.from_numpy(drawn).to(typical.device)
        values = typical @ directions
        active = len(values) - max(int((1 - ACTIVE_SHARE) * len(values)), 1)
        threshold = values.topk(active + 1, dim=0, sorted=False).values.amin(0)
        squares = values.sub_(threshold).relu_().square_().mean(0)
        # A feature that the typical rows never activate must not be blown up.
        squares.clamp_(min=1e-3 * float(squares.mean()) + 1e-12)
        scale = RANDOM_LENGTH * (count * squares).rsqrt()
        return cls(directions * scale, -threshold * scale)

    def __call__(self, rows: Tensor) -> Tensor:
        return torch.addmm(self.bias, rows, self.directions).relu_()
