"""Preconditioned conjugate gradients for systems that share one matrix."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.linalg.memory import allocate_like, recycling
from pyg_relprop.utils.errors import ConvergenceWarning
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.torch_state import plain_torch

# Multiplies each block of columns by the shared symmetric matrix M.
Product = Callable[[list[Tensor]], list[Tensor]]
# Combines a scalar over the holders of the rows, by "sum" or "max".
Reduce = Callable[[Tensor, str], Tensor]


def reduce_locally(value: Tensor, operation: str) -> Tensor:
    return value


@dataclass(frozen=True)
class System:
    """``(diagonal - weight * M) x = rhs``, positive definite.

    ``diagonal`` and ``weight`` broadcast over ``rhs``.
    """

    diagonal: Tensor
    weight: Tensor | float
    rhs: Tensor


class _Iteration:
    """One system's state. All its columns take the same step, as one long vector.

    That keeps inner products contiguous and treats every class alike. Step lengths stay
    on the device, so a step waits for it only once, to learn whether to stop.
    """

    def __init__(self, system: System, reduce: Reduce) -> None:
        self.diagonal, self.reduce = system.diagonal, reduce
        self.weight = system.weight
        rhs = system.rhs
        # At unit scale, squares of tiny gradients do not underflow.
        self.scale, self.error = self._largest(rhs), 1.0
        unit = self.scale.where(self.scale > 0, 1)
        self.residual = torch.div(rhs, unit, out=allocate_like(rhs))
        self.solution = allocate_like(rhs).zero_()
        self.direction = torch.div(self.residual, self.diagonal, out=allocate_like(rhs))
        self.work = allocate_like(rhs)
        self.energy = self._dot(self.residual, self.direction)

    def _dot(self, a: Tensor, b: Tensor) -> Tensor:
        return self.reduce(torch.dot(a.view(-1), b.view(-1)), "sum")

    def _largest(self, x: Tensor) -> Tensor:
        low, high = x.aminmax() if x.numel() else x.new_zeros(2)
        return self.reduce(torch.maximum(-low, high), "max")

    def step(self, product: Tensor) -> None:
        image = torch.mul(self.direction, self.diagonal, out=self.work)
        if isinstance(self.weight, Tensor):
            image.addcmul_(product, self.weight, value=-1)
        else:
            image.sub_(product, alpha=self.weight)
        curvature = self._dot(self.direction, image)
        length = (self.energy / curvature).where(self.scale != 0, 0)
        self.solution.addcmul_(self.direction, length)
        self.residual.addcmul_(image, length, value=-1)
        checks = torch.stack([curvature, self._largest(self.residual)])
        found_curvature, self.error = checks.tolist()
        if found_curvature <= 0 < self.error:
            raise FloatingPointError(
                "Rounding broke the solver. Use a smaller alpha, a larger tol or float64 "
                "labels."
            )

    def turn(self) -> None:
        update = torch.div(self.residual, self.diagonal, out=self.work)
        previous, self.energy = self.energy, self._dot(self.residual, update)
        ratio = self.energy / previous
        torch.addcmul(update, self.direction, ratio, out=self.direction)

    def finish(self) -> Tensor:
        # One step of the plain iteration is free here, since the residual is known.
        # It shrinks the error and carries the evidence one product further.
        return self.solution.addcdiv_(self.residual, self.diagonal).mul_(self.scale)


@dataclass(frozen=True)
class ConjugateGradients:
    """Stops once ``max|residual| <= tol * max|rhs|``.

    The plain iteration ``x <- (rhs + weight * M x) / diagonal`` must converge too,
    unless the solve ``is_rough``: it may then also stop early, without a warning.
    """

    product: Product
    tol: float
    max_iter: int
    reduce: Reduce = reduce_locally
    is_rough: bool = False

    @torch.no_grad()
    @recycling()
    def solve_all(self, systems: Sequence[System]) -> list[Tensor]:
        """Solves in lockstep, so that one pass over M serves all open systems."""
        states = [_Iteration(system, self.reduce) for system in systems]
        running = [state for state in states if state.error > self.tol]
        for _ in stages(range(self.max_iter), "solve"):
            if not running:
                break
            self._advance(running)
            running = [state for state in running if state.error > self.tol]
        if self.is_rough:
            return [state.solution.mul_(state.scale) for state in states]
        if running:
            warnings.warn(
                f"The solver stopped after max_iter={self.max_iter} iterations at a "
                f"residual of {max(state.error for state in running):.1e}, above "
                f"tol={self.tol}. Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return [state.finish() for state in states]

    def _advance(self, states: list[_Iteration]) -> None:
        products = self.product([state.direction for state in states])
        for state, product in zip(states, products, strict=True):
            state.step(product)
            if state.error > self.tol:
                state.turn()

    def solve(self, system: System) -> Tensor:
        """Solves one system, with gradients for its right side."""
        return _Solve.apply(system.rhs, self, system.diagonal, system.weight)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        rhs: Tensor,
        solver: ConjugateGradients,
        diagonal: Tensor,
        weight: Tensor | float,
    ) -> Tensor:
        ctx.matrix = solver, diagonal, weight
        # Detached, because autograd forbids editing a view made in here.
        return solver.solve_all([System(diagonal, weight, rhs)])[0].detach()

    @staticmethod
    @plain_torch()
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        # The matrix is symmetric, so the adjoint is the same solve.
        return _Solve.apply(gradient, *ctx.matrix), None, None, None
