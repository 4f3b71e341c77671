"""Ridge regression at any strength, with single rows or whole folds left out."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pyg_relprop.linalg.dense import eigh
from pyg_relprop.utils.torch_state import one_thread


class Ridge:
    """Solves for one Gram matrix ``[width, width]``, in the type and on the device of ``like``.

    In the basis ``axes``, the matrix plus a strength is ``diag(squares + strength)``. If
    only ``one_strength`` will be asked for, Cholesky's factor gives such a basis ten
    times as fast as the eigenvectors do.
    """

    def __init__(
        self, gram: Tensor, like: Tensor, one_strength: float | None = None
    ) -> None:
        gram, failed = gram.cpu().double(), True
        if one_strength is not None:
            identity = torch.eye(len(gram), dtype=gram.dtype)
            with one_thread(True):
                regularised = gram + one_strength * identity
                factor, failed = torch.linalg.cholesky_ex(regularised)
                axes = torch.linalg.solve_triangular(factor.T, identity, upper=True)
            squares = gram.new_full((len(gram),), 1 - one_strength)
        if failed:  # Rounding can leave a Gram matrix a little short of definite.
            squares, axes = eigh(gram)
            squares = squares.clamp(min=0)
        self._squares, self.axes = squares[:, None], axes.to(like)

    def _diagonal(self, strength: float) -> Tensor:
        return (self._squares + strength).to(self.axes.dtype).to(self.axes.device)

    def solve(self, moments: Tensor, strength: float) -> Tensor:
        """The coefficients for ``moments = rows.T @ targets``."""
        return self.axes @ (self.axes.T @ moments / self._diagonal(strength))

    def root_of_inverse(self, strength: float) -> Tensor:
        """The squared length of a row times this is the row's leverage."""
        return self.axes * self._diagonal(strength).T.rsqrt()


class LeftOutRidge(Ridge):
    """``rows`` and ``targets`` are among those that ``gram`` and ``moments`` sum over."""

    def __init__(
        self,
        gram: Tensor,
        moments: Tensor,
        rows: Tensor,
        targets: Tensor,
        one_strength: float | None = None,
    ) -> None:
        super().__init__(gram, rows, one_strength)
        self.rows, self.targets = rows @ self.axes, targets
        self.energy, self.moments = self.rows.square(), self.axes.T @ moments

    @classmethod
    def of(
        cls, rows: Tensor, targets: Tensor, one_strength: float | None = None
    ) -> "LeftOutRidge":
        return cls(rows.T @ rows, rows.T @ targets, rows, targets, one_strength)

    def left_out(self, strength: float) -> Tensor:
        """Each row's prediction by a fit to the others."""
        shrink = 1 / self._diagonal(strength)
        missed = self.targets - self.rows @ (shrink * self.moments)
        return self.targets - missed / (1 - self.energy @ shrink)

    def squared_error(self, strength: float) -> float:
        return float((self.left_out(strength) - self.targets).square().sum())

    def strongest(self, strengths: Sequence[float], tolerance: float = 0.0) -> float:
        """Of those whose leave-one-out error is the least, within a relative ``tolerance``."""
        errors = {strength: self.squared_error(strength) for strength in strengths}
        enough = min(errors.values()) * (1 + tolerance)
        return max(strength for strength in strengths if not errors[strength] > enough)

    def without(
        self, hidden: Tensor, strength: float, moments: Tensor | None = None
    ) -> Tensor:
        """The coefficients without the ``hidden`` rows. ``moments`` may bring other targets."""
        rows, diagonal = self.rows[hidden], self._diagonal(strength)
        if moments is None:
            moments = self.moments - rows.T @ self.targets[hidden]
        else:
            moments = self.axes.T @ moments
        if len(rows) > len(diagonal):
            return self.axes @ _solve(diagonal[:, 0].diag() - rows.T @ rows, moments)
        # Woodbury's identity has the smaller system.
        weights, influence = moments / diagonal, rows.T / diagonal
        system = -rows @ influence
        system.diagonal().add_(1)
        return self.axes @ (weights + influence @ _solve(system, rows @ weights))


def _solve(matrix: Tensor, sides: Tensor) -> Tensor:
    return torch.linalg.solve(matrix.cpu().double(), sides.cpu().double()).to(sides)
