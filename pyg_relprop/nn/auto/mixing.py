"""Learns from held-out evidence how much to trust each kind."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.logistic import SharedLogistic, Truth
from pyg_relprop.nn.auto.runs import Runs


@dataclass(frozen=True)
class Mix:
    """Logits: a bias, and each kind times a weight with a slope in a node's hubness.

    ``belief``, from 0 to 1, is the chance that more than luck explains the fit.
    """

    weights: dict[str, float]
    slopes: dict[str, float]
    bias: Tensor
    belief: float

    def logits(self, evidence: Mapping[str, Tensor], hubness: Tensor) -> Tensor:
        like = next(iter(evidence.values()))
        total = self.bias.to(like).repeat(*like.shape[:2], 1)
        for name, weight in self.weights.items():
            total.addcmul_(
                evidence[name], weight + self.slopes[name] * hubness[:, None]
            )
        return total


def fit_mix(
    evidence: Mapping[str, Tensor],
    priors: Mapping[str, float],
    hubness: Tensor,
    runs: Runs,
) -> Mix:
    """The most probable mix, with weights that are not negative. The fit is convex."""
    held = torch.stack([runs.held_out(values) for values in evidence.values()], dim=2)
    design = torch.cat([held, held * hubness[runs.held.index, None]], dim=2)
    base = runs.logits(runs.frequencies).cpu().double()
    sizes = [len(evidence), len(evidence), len(base)]
    expected = base.new_tensor([priors[name] for name in evidence])
    precisions = base.new_tensor(
        [settings.WEIGHT_PRECISION, settings.SLOPE_PRECISION, settings.BIAS_PRECISION]
    )
    model = SharedLogistic(design.cpu().double(), held_truth(runs))
    params = model.fit(
        prior=torch.cat([expected, torch.zeros_like(expected), base]),
        precision=precisions.repeat_interleave(torch.tensor(sizes)),
        non_negative=len(evidence),
    )
    *parts, bias = params.split(sizes)
    weights, slopes = (
        dict(zip(evidence, part.tolist(), strict=True)) for part in parts
    )
    chance = model.truth.loss(base.expand_as(model.truth.targets))
    gain = chance - model.truth.loss(model.logits(params))
    lead = gain - settings.LUCK * math.log1p(len(runs.held))
    return Mix(weights, slopes, bias, (1 + math.tanh(lead / 2)) / 2)


def held_truth(runs: Runs) -> Truth:
    given = runs.held.given.cpu() if runs.multilabel else None
    return Truth(runs.held_targets.cpu().double(), given)
