"""Logistic regression whose few weights are shared by all classes."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

_MOST_STEPS, _MOST_HALVINGS = 50, 30
_ENOUGH_NATS = 1e-6


@dataclass(frozen=True)
class Truth:
    """One row of probabilities a node. Tasks come with the entries that are ``given``."""

    targets: Tensor
    given: Tensor | None

    def loss(self, logits: Tensor) -> float:
        if self.given is None:
            return -float(self.targets.flatten() @ logits.log_softmax(1).flatten())
        return float(((softplus(logits) - self.targets * logits) * self.given).sum())


@dataclass(frozen=True)
class SharedLogistic:
    """``design`` is ``[nodes, classes, weights]``. The weights come before the biases.

    SciPy's optimisers take several times as many passes over the design, their threads
    compete with torch's, and importing them takes longer than a small graph does.
    """

    design: Tensor
    truth: Truth

    def logits(self, params: Tensor) -> Tensor:
        count = self.design.size(2)
        return self.design @ params[:count] + params[count:]

    def derivatives(self, params: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the loss."""
        logits, given = self.logits(params), self.truth.given
        found = logits.softmax(1) if given is None else logits.sigmoid()
        error, curvature = found - self.truth.targets, found
        if given is not None:
            error, curvature = error * given, found * (1 - found) * given
        flat, weighted = self.design.flatten(0, 1), self.design * curvature[..., None]
        across = weighted.sum(0)
        hessian = torch.cat(
            [
                torch.cat([flat.T @ weighted.flatten(0, 1), across.T], dim=1),
                torch.cat([across, curvature.sum(0).diag()], dim=1),
            ]
        )
        if given is None:  # Classes compete.
            means = torch.cat([weighted.sum(1), found], dim=1)
            hessian -= means.T @ means
        return torch.cat([error.flatten() @ flat, error.sum(0)]), hessian

    def fit(self, prior: Tensor, precision: Tensor, non_negative: int) -> Tensor:
        """The mode under a Gaussian prior, by Newton steps.

        The first ``non_negative`` parameters stay at 0 or above.
        """
        lowest = torch.full_like(prior, -torch.inf)
        lowest[:non_negative] = 0

        def objective(params: Tensor) -> float:
            penalty = float(precision @ (params - prior).square()) / 2
            return self.truth.loss(self.logits(params)) + penalty

        params, loss = prior, objective(prior)
        for _ in range(_MOST_STEPS):
            gradient, hessian = self.derivatives(params)
            gradient += precision * (params - prior)
            step = _bounded_step(hessian + precision.diag(), gradient, lowest - params)
            if -(gradient @ step) < _ENOUGH_NATS:
                break
            for _ in range(_MOST_HALVINGS):
                if (reached := objective(params + step)) < loss:
                    break
                step /= 2
            params, loss = torch.maximum(params + step, lowest), reached
        return params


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
