"""Logistic regression whose few weights are shared by all columns."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.auto.targets import Target, Truth

_MOST_STEPS, _MOST_HALVINGS = 50, 30
_ENOUGH_NATS = 1e-3


@dataclass(frozen=True)
class SharedLogistic:
    """``design`` is ``[nodes, learners, columns]``.

    The parameters are a weight for each learner, its slope in a node's ``modifier``, and a
    bias for each column. SciPy's optimisers take several times as many passes over the
    design, and importing them takes longer than a small graph does.
    """

    design: Tensor
    modifier: Tensor
    target: Target
    truth: Truth

    def subset(self, nodes: Tensor) -> "SharedLogistic":
        design, modifier = self.design[nodes], self.modifier[nodes]
        return SharedLogistic(design, modifier, self.target, self.truth.subset(nodes))

    def logits(self, params: Tensor) -> Tensor:
        count = self.design.size(1)
        weights = params[:count] + self.modifier * params[count : 2 * count]
        return (weights[:, None] @ self.design)[:, 0].add_(params[2 * count :])

    def losses(self, params: Tensor) -> Tensor:
        return self.target.losses(self.logits(params), self.truth)

    def derivatives(self, params: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the loss."""
        error, curvature, coupling = self.target.derivatives(
            self.logits(params), self.truth
        )
        design, (_, count, columns) = self.design, self.design.shape
        powers = torch.cat([self.modifier**power for power in range(3)], dim=1).T
        errors, means = (design @ torch.stack([error, coupling], dim=2)).unbind(2)
        # Each node's Hessian times its design. A slope's terms are a weight's, scaled.
        curved = design * curvature[:, None]
        curved.addcmul_(means[..., None], coupling[:, None], value=-1)
        learners = (powers @ (curved @ design.mT).flatten(1)).view(3, count, count)
        across = (powers[:2] @ curved.flatten(1)).view(2 * count, columns)
        shared = torch.cat(
            [learners[:2].flatten(0, 1), learners[1:].flatten(0, 1)], dim=1
        )
        biases = curvature.sum(0).diag() - coupling.T @ coupling
        hessian = torch.cat(
            [torch.cat([shared, across], dim=1), torch.cat([across.T, biases], dim=1)]
        )
        return torch.cat([(powers[:2] @ errors).flatten(), error.sum(0)]), hessian

    def fit(
        self, prior: Tensor, precision: Tensor, start: Tensor, steps: int = _MOST_STEPS
    ) -> tuple[Tensor, Tensor]:
        """The mode under a Gaussian prior, by Newton steps. No weight is negative.

        Also gives the Hessian of the weights and slopes, with the biases free to follow.
        """
        count = self.design.size(1)
        shared, biases = slice(2 * count), slice(2 * count, None)
        lowest = torch.full_like(prior, -torch.inf)
        lowest[:count] = 0

        def objective(params: Tensor) -> float:
            penalty = precision @ (params - prior).square() / 2
            return float(self.losses(params).sum() + penalty)

        params, loss = start, objective(start)
        for _ in range(steps):
            gradient, hessian = self.derivatives(params)
            gradient += precision * (params - prior)
            hessian.diagonal().add_(precision)
            # The biases are solved for once, however many bounds the weights meet.
            sides = torch.cat([hessian[biases, shared], gradient[biases, None]], dim=1)
            solved = torch.linalg.solve(hessian[biases, biases], sides)
            taken = hessian[shared, biases] @ solved
            reduced = hessian[shared, shared] - taken[:, :-1]
            step = _bounded_step(
                reduced, gradient[shared] - taken[:, -1], (lowest - params)[shared]
            )
            step = torch.cat([step, -solved[:, :-1] @ step - solved[:, -1]])
            if -(gradient @ step) < _ENOUGH_NATS:
                return torch.maximum(params + step, lowest), reduced
            for _ in range(_MOST_HALVINGS):
                if (reached := objective(params + step)) < loss:
                    break
                step /= 2
            params, loss = torch.maximum(params + step, lowest), reached
        return params, reduced


def _bounded_step(hessian: Tensor, gradient: Tensor, lowest: Tensor) -> Tensor:
    """Heads for the minimum of the quadratic model, and stays on each bound it meets."""
    step, free = torch.zeros_like(gradient), (lowest < 0) | (gradient < 0)
    while True:
        move = torch.zeros_like(step)
        slope = gradient + hessian @ step
        move[free] = torch.linalg.solve(hessian[free][:, free], -slope[free])
        room, first = torch.where(move < 0, (lowest - step) / move, 1).min(0)
        if not room < 1:
            return step + move
        step += room * move
        step[first], free[first] = lowest[first], False
