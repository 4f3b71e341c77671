"""Learns from held-out evidence how much to trust each kind."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.logistic import SharedLogistic
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate

# With few labels, Gaussian priors of these precisions prevail.
WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION = 2.0, 100.0, 5.0
LUCK = 1.1  # On h random labels, a fit seldom gains LUCK * log(1 + h) nats.
STALLED = 0.01  # Of the held-out loss: less than a further walk or round is worth.


@dataclass(frozen=True)
class Mix:
    """Logits: a bias, and each kind times a weight with a slope in a node's hubness.

    Attributes:
        losses: Those of the held nodes.
        chance: Their sum without any evidence.
        worth: By about how much that sum would rise without each kind.
        fallback: A mix of the links alone, for nodes without features if the held
            nodes could not teach this one about them.
    """

    weights: dict[str, float]
    slopes: dict[str, float]
    bias: Tensor
    losses: Tensor
    chance: float
    worth: dict[str, float] = field(default_factory=dict)
    fallback: "Mix | None" = None

    @property
    def belief(self) -> float:
        """From 0 to 1, the chance that more than luck explains the fit."""
        gain = self.chance - float(self.losses.sum())
        return (1 + math.tanh((gain - LUCK * math.log1p(len(self.losses))) / 2)) / 2

    @property
    def stake(self) -> float:
        """The loss that gains are measured against. A nearly perfect fit has little."""
        return max(float(self.losses.sum()), self.chance / 4)

    def has_stalled(self, before: "Mix") -> bool:
        """Whether the gain since ``before`` is surely small. Few labels cannot tell."""
        gains = before.losses - self.losses
        # Even h equal gains leave room for a rare one, at 3 in h nodes.
        most = float(gains.sum() + (gains - gains.mean()).norm()) + 3
        return most < STALLED * self.stake

    def blend(self, other: "Mix", share: float) -> "Mix":
        """Moves the logits a ``share`` of the way to a mix of fewer kinds."""

        def between(
            ours: dict[str, float], theirs: dict[str, float]
        ) -> dict[str, float]:
            return {k: v + share * (theirs.get(k, 0) - v) for k, v in ours.items()}

        return replace(
            self,
            weights=between(self.weights, other.weights),
            slopes=between(self.slopes, other.slopes),
            bias=self.bias.lerp(other.bias, share),
        )

    def with_fallback(self, links: "Mix") -> "Mix":
        worth = {k: v + links.worth.get(k, 0) for k, v in self.worth.items()}
        return replace(self, fallback=links, worth=worth)

    def predict(self, evidence: Mapping[str, Tensor], case: Case) -> Tensor:
        """For all classified nodes."""
        hubness, described = case.graph.hubness, case.described[:, None, None]
        shape = len(hubness), case.runs.count, len(self.bias)
        out = allocate(*shape, dtype=hubness.dtype, device=hubness.device)
        for part in row_chunks(len(out), out.device):
            logits = self._logits(evidence, hubness, part)
            if self.fallback is not None:
                others = self.fallback._logits(evidence, hubness, part)
                logits = logits.where(described[part], others)
            out[part] = case.target.predictions(logits)
        return out

    def _logits(
        self, evidence: Mapping[str, Tensor], hubness: Tensor, part: slice
    ) -> Tensor:
        like = next(iter(evidence.values()))[part]
        logits = self.bias.to(hubness).repeat(*like.shape[:2], 1)
        for name, weight in self.weights.items():
            factor = weight + self.slopes[name] * hubness[part, None]
            logits.addcmul_(evidence[name][part], factor)
        return logits


def fit_mix(
    held: Mapping[str, Tensor],
    priors: Mapping[str, float],
    case: Case,
    near: Mix | None = None,
) -> Mix:
    """The most probable mix of the kinds in ``priors``. The fit is convex.

    It is quicker from a mix that is ``near``.
    """
    runs, names = case.runs, list(priors)
    model = SharedLogistic(
        torch.stack([held[name] for name in names], dim=1).cpu().double(),
        case.graph.hubness[runs.held.index].cpu().double(),
        runs.target,
        runs.precise_truth,
    )
    base = runs.target.logits(runs.target.baseline).cpu().double()
    sizes = [len(names), len(names), len(base)]

    def params(weights: Mapping[str, float], slopes: Mapping[str, float]) -> Tensor:
        return base.new_tensor(
            [part.get(k, 0) for part in (weights, slopes) for k in names]
        )

    prior = torch.cat([params(priors, {}), base])
    start = torch.cat([params(near.weights, near.slopes), near.bias]) if near else prior
    precisions = base.new_tensor([WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION])
    found, hessian = model.fit(
        prior, precisions.repeat_interleave(torch.tensor(sizes)), start
    )
    weights, slopes, bias = found.split(sizes)
    chance = runs.target.losses(base.expand_as(model.truth.rows), model.truth).sum()

    def named(values: Tensor) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    worth = named(_worth(torch.stack([weights, slopes], dim=1), hessian))
    losses = model.losses(found)
    return Mix(named(weights), named(slopes), bias, losses, float(chance), worth)


def _worth(pairs: Tensor, hessian: Tensor) -> Tensor:
    """Wald's estimate for each kind's weight and slope, while the others make up for it."""
    count = len(pairs)
    covariance = torch.linalg.inv(hessian).view(2, count, 2, count)
    own = covariance.diagonal(dim1=1, dim2=3).permute(2, 0, 1)
    return (pairs * torch.linalg.solve(own, pairs[..., None])[..., 0]).sum(1) / 2
