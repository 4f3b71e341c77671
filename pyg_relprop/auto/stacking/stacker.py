"""A logistic regression that learns from out-of-fold outputs how far to trust each learner."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.stacking.columns import Offsets, fit_offsets
from pyg_relprop.auto.targets import Target, Truth
from pyg_relprop.utils.records import record

# With few labels, Gaussian priors of these precisions prevail.
WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION = 2.0, 100.0, 5.0
SCARCE_PRECISION = 20  # As a factor. Hiding one of two labels misleads about its class.
# On h random labels, a fit gains as the best of h ** LUCK_POWER tries.
LUCK_POWER = 1.1
CROSS_FITS = 5
# In a score test, the share of an output that the others must leave unexplained.
LEAST_NOVELTY = 0.01
STALLED = 0.01  # Of the reference loss: less than a further walk or round is worth.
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

    def offsets(self, params: Tensor) -> Offsets:
        weights, logits = params[: self.design.size(1)], self.logits(params)
        return fit_offsets(self.design, logits, weights, self.target, self.truth)

    def derivatives(self, params: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient and the Hessian of the loss."""
        logits = self.logits(params)
        error, curvature, coupling = self.target.derivatives(logits, self.truth)
        design, (_, count, columns) = self.design, self.design.shape
        powers = torch.cat([self.modifier**power for power in range(3)], dim=1).T
        errors, means = (design @ torch.stack([error, coupling], dim=2)).unbind(2)
        # Each node's Hessian times its design. A slope's terms are a weight's, scaled.
        curved = design * curvature[:, None]
        curved.addcmul_(means[..., None], coupling[:, None], value=-1)
        learners = (powers @ (curved @ design.mT).flatten(1)).view(3, count, count)
        across = (powers[:2] @ curved.flatten(1)).view(2 * count, columns)
        shared = torch.cat([learners[:2], learners[1:]], dim=2).flatten(0, 1)
        biases = curvature.sum(0).diag() - coupling.T @ coupling
        upper, lower = torch.hstack([shared, across]), torch.hstack([across.T, biases])
        hessian = torch.cat([upper, lower])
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
            slope = gradient[shared] - taken[:, -1]
            step = _bounded_step(reduced, slope, (lowest - params)[shared])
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


@record("stacker")
class Stacker:
    """Logits: a bias, and each learner's output times a weight with a slope in hubness.

    ``offsets`` add to the weights of single columns, if any has its own.
    """

    weights: dict[str, float]
    slopes: dict[str, float]
    bias: Tensor
    offsets: dict[str, Tensor]

    def logits(
        self, outputs: Mapping[str, Tensor], hubness: Tensor, part: slice
    ) -> Tensor:
        """``[nodes, folds, columns]``, for a ``part`` of the nodes of the ``outputs``."""
        like = next(iter(outputs.values()))[part]
        logits = self.bias.to(hubness).repeat(*like.shape[:2], 1)
        for name in self.weights:
            logits.addcmul_(outputs[name][part], self.factor(name, hubness[part]))
        return logits

    def factor(self, name: str, hubness: Tensor) -> Tensor:
        """A learner's weight at some nodes."""
        shared = self.weights[name] + self.slopes[name] * hubness[:, None]
        if name in self.offsets:
            return shared + self.offsets[name].to(shared)
        return shared

    @property
    def mean_weights(self) -> dict[str, float]:
        """Over the columns."""
        offsets = {name: float(offset.mean()) for name, offset in self.offsets.items()}
        return {
            name: self.weights[name] + offsets.get(name, 0) for name in self.weights
        }

    def parameters(self, names: list[str]) -> Tensor:
        """As the logistic regression orders them, with 0 for learners that it lacks."""
        parts = self.weights, self.slopes
        shared = [part.get(name, 0) for part in parts for name in names]
        return torch.cat([self.bias.new_tensor(shared), self.bias])

    def blend(self, other: "Stacker", share: float) -> "Stacker":
        """Moves the logits a ``share`` of the way to a stacker of fewer learners."""

        def between(ours: dict, theirs: dict) -> dict:
            start = dict.fromkeys(ours | theirs, 0) | ours
            return {k: v + share * (theirs.get(k, 0) - v) for k, v in start.items()}

        return Stacker(
            between(self.weights, other.weights),
            between(self.slopes, other.slopes),
            self.bias.lerp(other.bias, share),
            between(self.offsets, other.offsets),
        )


@dataclass(frozen=True)
class StackerFit:
    """A stacker, and how it does on the held-out nodes.

    Attributes:
        losses: ``[held]``.
        chance: Their sum without any learner.
        wald: Half of each learner's Wald statistic: about the rise in loss without it.
    """

    stacker: Stacker
    losses: Tensor
    chance: float
    wald: dict[str, float]

    @property
    def chance_of_real_signal(self) -> float:
        """From 0 to 1, the chance that more than luck explains the fit."""
        gain = self.chance - float(self.losses.sum())
        lead = lead_over_luck(gain, (1 + len(self.losses)) ** LUCK_POWER)
        return (1 + math.tanh(lead / 2)) / 2

    @property
    def reference_loss(self) -> float:
        """The loss that gains are measured against. A nearly perfect fit has little."""
        return max(float(self.losses.sum()), self.chance / 4)


class ScoreTest:
    """Rao's estimate of the nats that each of some outputs would gain in the stacker."""

    def __init__(self, inputs: Inputs, held: Sequence[Tensor]) -> None:
        truth, target = inputs.labels.held_truth, inputs.target
        logits = target.logits(inputs.last.out_of_fold.where(truth.given, truth.rows))
        gradient, curvature, coupling = target.derivatives(logits, truth)
        self.reference_loss = float(target.losses(logits, truth).sum())
        values = torch.stack(list(held))
        self.scores = -torch.einsum("knc,nc->kn", values, gradient).cpu().double()
        coupled = torch.einsum("knc,nc->kn", values, coupling).cpu().double()
        flat = values.mul_(curvature.sqrt()).flatten(1)
        self.gram = (flat @ flat.T).cpu().double() - coupled @ coupled.T
        self.floor = LEAST_NOVELTY * self.gram.diagonal().clamp(min=0) + 1e-30

    def allow_for(self, place: int) -> None:
        """Takes from all others what this output says too."""
        if self.gram[place, place] > self.floor[place]:
            shares = self.gram[:, place, None] / self.gram[place, place]
            self.scores = self.scores - shares * self.scores[place]
            self.gram = self.gram - shares * self.gram[place]

    def gains(self) -> Tensor:
        """A few confident mistakes must not decide, so the nodes' own spread counts too."""
        expected, seen = self.gram.diagonal(), self.scores.square().sum(1)
        variance = torch.maximum(expected, seen) + self.floor
        return self.scores.sum(1).clamp(min=0).square() / (2 * variance)


def fit_stacker(
    held: Mapping[str, Tensor],
    priors: Mapping[str, float],
    inputs: Inputs,
    near: StackerFit | None = None,
) -> StackerFit:
    """The most probable stacker of the learners in ``priors``. The fit is convex.

    ``held`` has their out-of-fold outputs. The fit is quicker from one that is ``near``.
    """
    model, prior, precision = _posterior(held, priors, inputs)
    names = list(priors)
    start = near.stacker.parameters(names) if near else prior
    found, hessian = model.fit(prior, precision, start)
    weights, slopes, bias = found.tensor_split([len(names), 2 * len(names)])
    base = prior[2 * len(names) :].expand_as(model.truth.rows)

    def named(values: Tensor) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    by_column, losses, offsets = model.offsets(found), model.losses(found), {}
    if by_column.weights.any():
        offsets = dict(zip(names, by_column.weights, strict=True))
        logits = model.logits(found) + by_column.logits(model.design)
        bias = bias + by_column.bias
        losses = inputs.target.losses(logits, model.truth)
        losses += by_column.price / len(losses)
    return StackerFit(
        Stacker(named(weights), named(slopes), bias, offsets),
        losses,
        float(inputs.target.losses(base, model.truth).sum()),
        named(_wald(torch.stack([weights, slopes], dim=1), hessian)),
    )


def cross_fitted(
    held: Mapping[str, Tensor], priors: Mapping[str, float], inputs: Inputs
) -> tuple[Tensor, float]:
    """``[held, columns]``: each node's prediction by a stacker that has not seen its label.
    Also gives the chance of a real signal."""
    model, prior, precision = _posterior(held, priors, inputs)
    labels, fit = inputs.labels, fit_stacker(held, priors, inputs)
    start = fit.stacker.parameters(list(priors))
    part_of = labels.all.subset(labels.is_held).stratify(CROSS_FITS, 0).cpu()
    logits = torch.empty_like(model.truth.rows)
    for part in range(CROSS_FITS):
        # One Newton step from the fit to all lands close to the fit to the others.
        seen, unseen = model.subset(part_of != part), model.subset(part_of == part)
        found, _ = seen.fit(prior, precision, start, steps=1)
        by_column = seen.offsets(found).logits(unseen.design)
        logits[part_of == part] = unseen.logits(found) + by_column
    found = inputs.target.predictions(logits).to(inputs.target.baseline)
    return found, fit.chance_of_real_signal


def _posterior(
    held: Mapping[str, Tensor], priors: Mapping[str, float], inputs: Inputs
) -> tuple[SharedLogistic, Tensor, Tensor]:
    """The likelihood, and the mean and the precision of the prior."""
    target, labels = inputs.target, inputs.labels
    hubness, base = inputs.precise_constants
    design = torch.stack([held[name] for name in priors], dim=1).cpu().double()
    model = SharedLogistic(design, hubness, target, labels.precise_truth)
    weights = base.new_tensor(list(priors.values()))
    precisions = base.new_tensor([WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION])
    counts = torch.tensor([len(priors), len(priors), len(base)])
    prior = torch.cat([weights, 0 * weights, base])
    firmness = 1 + SCARCE_PRECISION * inputs.budget.scarcity**3
    return model, prior, firmness * precisions.repeat_interleave(counts)


def _wald(pairs: Tensor, hessian: Tensor) -> Tensor:
    """For each learner's weight and slope, while the others make up for it."""
    count = len(pairs)
    covariance = torch.linalg.inv(hessian).view(2, count, 2, count)
    blocks = covariance.diagonal(dim1=1, dim2=3).permute(2, 0, 1)
    return (pairs * torch.linalg.solve(blocks, pairs[..., None])[..., 0]).sum(1) / 2


def lead_over_luck(gain: float, tries: float) -> float:
    """The best of so many useless ``tries`` gains about their logarithm, in nats."""
    return gain - math.log(tries)


def paired_gain(before: Tensor, after: Tensor) -> tuple[float, float]:
    """By how much the sum of the nodes' losses fell, and the standard error of that."""
    gains = before - after
    return float(gains.sum()), float((gains - gains.mean()).norm())


def has_stalled(before: StackerFit, after: StackerFit) -> bool:
    """Whether the gain is surely small. Few labels cannot tell."""
    # Even h equal gains leave room for a rare one, at 3 in h nodes.
    most = sum(paired_gain(before.losses, after.losses)) + 3
    return most < STALLED * after.reference_loss
