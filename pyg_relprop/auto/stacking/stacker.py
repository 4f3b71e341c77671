"""Learns from out-of-fold predictions how far to trust each base learner."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.stacking.logistic import SharedLogistic
from pyg_relprop.utils.records import record

# With few labels, Gaussian priors of these precisions prevail.
WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION = 2.0, 100.0, 5.0
LUCK_POWER = (
    1.1  # On h random labels, a fit gains as the best of h ** LUCK_POWER tries.
)
CROSS_FITS = 5
STALLED = 0.01  # Of the stake: less than a further walk or round is worth.


@record
class Stacker:
    """Logits: a bias, and each learner's output times a weight with a slope in hubness."""

    weights: dict[str, float]
    slopes: dict[str, float]
    bias: Tensor

    def logits(
        self, outputs: Mapping[str, Tensor], hubness: Tensor, part: slice
    ) -> Tensor:
        """``[nodes, folds, columns]``, for a ``part`` of the predicted nodes."""
        like = next(iter(outputs.values()))[part]
        logits = self.bias.to(hubness).repeat(*like.shape[:2], 1)
        for name, weight in self.weights.items():
            logits.addcmul_(
                outputs[name][part], weight + self.slopes[name] * hubness[part, None]
            )
        return logits

    def parameters(self, names: list[str]) -> Tensor:
        """As the logistic regression orders them, with 0 for learners that it lacks."""
        shared = [part.get(k, 0) for part in (self.weights, self.slopes) for k in names]
        return torch.cat([self.bias.new_tensor(shared), self.bias])

    def blend(self, other: "Stacker", share: float) -> "Stacker":
        """Moves the logits a ``share`` of the way to a stacker of fewer learners."""

        def between(
            ours: dict[str, float], theirs: dict[str, float]
        ) -> dict[str, float]:
            return {k: v + share * (theirs.get(k, 0) - v) for k, v in ours.items()}

        weights, slopes = (
            between(self.weights, other.weights),
            between(self.slopes, other.slopes),
        )
        return Stacker(weights, slopes, self.bias.lerp(other.bias, share))


@dataclass(frozen=True)
class StackerFit:
    """A stacker, and how it does on the held nodes.

    Attributes:
        predictions: ``[held, columns]``.
        losses: ``[held]``.
        chance: Their sum without any learner.
        wald: Half of each learner's Wald statistic: about the rise in loss without it.
    """

    stacker: Stacker
    predictions: Tensor
    losses: Tensor
    chance: float
    wald: dict[str, float]

    @property
    def belief(self) -> float:
        """From 0 to 1, the chance that more than luck explains the fit."""
        gain = self.chance - float(self.losses.sum())
        lead = lead_over_luck(gain, (1 + len(self.losses)) ** LUCK_POWER)
        return (1 + math.tanh(lead / 2)) / 2

    @property
    def stake(self) -> float:
        """The loss that gains are measured against. A nearly perfect fit has little."""
        return max(float(self.losses.sum()), self.chance / 4)

    def beside(self, links_only: "StackerFit") -> "StackerFit":
        """With the worth that its learners also have in a second stacker."""
        wald = {k: v + links_only.wald.get(k, 0) for k, v in self.wald.items()}
        return replace(self, wald=wald)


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

    return StackerFit(
        Stacker(named(weights), named(slopes), bias),
        inputs.target.predictions(model.logits(found)).to(inputs.target.baseline),
        model.losses(found),
        float(inputs.target.losses(base, model.truth).sum()),
        named(_wald(torch.stack([weights, slopes], dim=1), hessian)),
    )


def cross_fitted(
    held: Mapping[str, Tensor], priors: Mapping[str, float], inputs: Inputs
) -> Tensor:
    """``[held, columns]``: each node's prediction by a stacker that has not seen its label."""
    model, prior, precision = _posterior(held, priors, inputs)
    labels, fit = inputs.labels, fit_stacker(held, priors, inputs)
    if (
        fit.belief < 0.5
    ):  # Linked nodes share their luck, so some would survive the parts.
        return inputs.target.baseline.expand(len(labels.held), -1)
    start = fit.stacker.parameters(list(priors))
    part_of = labels.all.subset(labels.is_held).stratify(CROSS_FITS, 0).cpu()
    logits = torch.empty_like(model.truth.rows)
    for part in range(CROSS_FITS):
        # One Newton step from the fit to all lands close to the fit to the others.
        found, _ = model.subset(part_of != part).fit(prior, precision, start, steps=1)
        logits[part_of == part] = model.subset(part_of == part).logits(found)
    return inputs.target.predictions(logits).to(inputs.target.baseline)


def _posterior(
    held: Mapping[str, Tensor], priors: Mapping[str, float], inputs: Inputs
) -> tuple[SharedLogistic, Tensor, Tensor]:
    """The likelihood, and the mean and the precision of the prior."""
    target, labels = inputs.target, inputs.labels
    model = SharedLogistic(
        torch.stack([held[name] for name in priors], dim=1).cpu().double(),
        labels.held.of_predicted(inputs.description.hubness).cpu().double(),
        target,
        labels.held_truth.precise(),
    )
    base = target.logits(target.baseline).cpu().double()
    weights = base.new_tensor(list(priors.values()))
    precisions = base.new_tensor([WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION])
    counts = torch.tensor([len(priors), len(priors), len(base)])
    return (
        model,
        torch.cat([weights, 0 * weights, base]),
        precisions.repeat_interleave(counts),
    )


def _wald(pairs: Tensor, hessian: Tensor) -> Tensor:
    """For each learner's weight and slope, while the others make up for it."""
    count = len(pairs)
    covariance = torch.linalg.inv(hessian).view(2, count, 2, count)
    own = covariance.diagonal(dim1=1, dim2=3).permute(2, 0, 1)
    return (pairs * torch.linalg.solve(own, pairs[..., None])[..., 0]).sum(1) / 2


def lead_over_luck(gain: float, tries: float) -> float:
    """The best of so many useless ``tries`` gains about their logarithm, in nats."""
    return gain - math.log(tries)


def paired_gain(before: Tensor, after: Tensor) -> tuple[float, float]:
    """By how much the sum of the nodes' losses fell, and the standard error of that."""
    gains = before - after
    return float(gains.sum()), float((gains - gains.mean()).norm())


def has_stalled(before: Tensor, after: Tensor, stake: float) -> bool:
    """Whether the gain is surely small. Few labels cannot tell."""
    # Even h equal gains leave room for a rare one, at 3 in h nodes.
    return sum(paired_gain(before, after)) + 3 < STALLED * stake
