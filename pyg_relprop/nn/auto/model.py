"""Cross-fitting: evidence on held-out training nodes in, a linear model out."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.inputs.labels import Labels
from pyg_relprop.linalg.product import block_width
from pyg_relprop.nn.auto.combination import fit_pattern, fit_weights
from pyg_relprop.nn.auto.evidence import PRIOR_WEIGHTS, Evidence

FEWEST_FOLDS, MOST_FOLDS = 5, 20
COLUMN_BUDGET = 200  # Folds times classes, which sets the cost.
RARE_CLASS_POWER = 1 / 3
ENOUGH_HELD_OUT = 5000
PATTERN = "link pattern"
DEGREES = "degrees"


class Trust(NamedTuple):
    evidence: str
    weight: float
    accuracy_alone: float


@dataclass(frozen=True)
class Model:
    """A weighted sum of the evidence, in the units in which ``Evidence`` yields it."""

    trust: list[Trust]
    bias: Tensor
    class_boost: Tensor
    # For each kind: the weight, and its slope in a node's hubness.
    weights: dict[str, tuple[float, float]]
    # The link pattern is linear in the profiles and the log degrees.
    pattern: dict[str, Tensor]
    pattern_offset: Tensor

    def logits(self, evidence: Evidence, labels: Labels) -> Tensor:
        like = evidence.degrees

        def weight_of(name: str) -> Tensor:
            weight, slope = self.weights[name]
            return weight + slope * evidence.hubness

        pattern = torch.addmm(
            self.pattern_offset.to(like), like, self.pattern[DEGREES].to(like)
        )
        total = torch.zeros_like(pattern)
        known = labels.scatter(like.new_ones(len(labels), 1))[:, None]
        for name, columns, values in _in_blocks(evidence, labels, known):
            if name in self.weights:
                total[:, columns].addcmul_(values[:, 0], weight_of(name))
            else:
                # The last class is not computed: it is minus the sum of the others.
                matrix = self.pattern[name].to(like)
                pattern.addmm_(values[:, 0], matrix[columns] - matrix[-1])
        labels.complete(total, 0.0).addcmul_(pattern, weight_of(PATTERN))
        return total.mul_(self.class_boost.to(like)).add_(self.bias.to(like))


def _in_blocks(
    evidence: Evidence, labels: Labels, known: Tensor
) -> Iterator[tuple[str, slice, Tensor]]:
    width = block_width(2 * labels.num_nodes, labels.dtype) // known.size(1)
    for start, stop in labels.column_blocks(max(width - 1, 1)):
        rows = labels.rows(start, stop)
        centered = labels.scatter(rows - rows.mean(0))[:, None] * known
        for name, values in evidence(centered, known):
            yield name, slice(start, stop), values


def _hold_out(
    evidence: Evidence, labels: Labels, seed: int
) -> tuple[Labels, dict[str, Tensor], dict[str, float]]:
    """The held-out nodes, their evidence, and what scales each kind to unit size."""
    affordable = max(FEWEST_FOLDS, COLUMN_BUDGET // labels.num_classes)
    folds = min(affordable, MOST_FOLDS, len(labels))
    fold_of = labels.deal(folds, seed)
    used = min(folds, -(-ENOUGH_HELD_OUT * folds // len(labels)))
    others = fold_of[:, None] != torch.arange(used, device=fold_of.device)
    known = labels.scatter(others.to(labels.dtype))[..., None]
    # The only node of a class has nothing to be recognised by, and would mislead.
    keep = (fold_of < used) & (labels.classes.bincount()[labels.classes] > 1)
    held, fold_of = labels.subset(keep), fold_of[keep]

    values: dict[str, Tensor] = defaultdict(
        lambda: torch.zeros(len(held), labels.num_classes).double()
    )
    squares: dict[str, float] = defaultdict(float)
    last: dict[str, Tensor] = defaultdict(lambda: torch.zeros_like(known[..., 0]))
    unknown = 1 - known
    for name, columns, block in _in_blocks(evidence, labels, known):
        values[name][:, columns] = block[held.index, fold_of].cpu()
        block = block * unknown
        squares[name] += float(block.square().sum())
        last[name] -= block.sum(2)
    count, scales = float(unknown.sum()) * labels.num_classes, {}
    for name, rows in values.items():
        labels.complete(rows, 0.0)
        scales[name] = _unit_scale(
            (squares[name] + float(last[name].square().sum())) / count
        )
    return held, {name: rows * scales[name] for name, rows in values.items()}, scales


def learn(evidence: Evidence, labels: Labels, seed: int) -> Model:
    held, values, scales = _hold_out(evidence, labels, seed)
    targets, counts = held.rows().cpu().double(), labels.rows().sum(0).cpu().double()

    profiles = {
        name: values.pop(name) for name in list(values) if name not in PRIOR_WEIGHTS
    }
    profiles[DEGREES], scales[DEGREES] = (
        evidence.degrees[held.index].cpu().double(),
        1.0,
    )
    features = torch.cat(list(profiles.values()), dim=1)
    center = features.mean(0).nan_to_num()
    coefficients, left_out = fit_pattern(features - center, targets - targets.mean(0))
    parts = coefficients.split([profile.size(1) for profile in profiles.values()])
    pattern = {
        name: scales[name] * part for name, part in zip(profiles, parts, strict=True)
    }
    scales[PATTERN] = _unit_scale(float(left_out.square().mean().nan_to_num()))
    values[PATTERN] = left_out * scales[PATTERN]

    # The same excess of votes says more of a rare class than of a common one.
    frequencies = (counts + 0.5) / (counts + 0.5).sum()
    boost = (counts + 1) ** -RARE_CLASS_POWER
    boost /= (boost.square() @ frequencies).sqrt()
    design = torch.stack([value * boost for value in values.values()], dim=2)
    priors = torch.tensor([evidence.prior_weight(name) for name in values]).double()
    weights, slopes, bias = fit_weights(
        design, evidence.hubness[held.index].cpu(), targets, priors, frequencies
    )

    alone = (design.argmax(1) == targets.argmax(1, keepdim=True)).double().mean(0)
    trust = [
        Trust(*row)
        for row in zip(values, weights.tolist(), alone.tolist(), strict=True)
    ]
    scaled = {
        name: (scales[name] * float(weight), scales[name] * float(slope))
        for name, weight, slope in zip(values, weights, slopes, strict=True)
    }
    return Model(trust, bias, boost, scaled, pattern, -center @ coefficients)


def _unit_scale(mean_square: float) -> float:
    return (mean_square + 1e-12) ** -0.5
