"""Cross-fitting: evidence on held-out training nodes in, a linear model out."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import inverse_sqrt
from pyg_relprop.linalg.product import block_width
from pyg_relprop.nn.auto.combination import fit_pattern, fit_weights
from pyg_relprop.nn.auto.evidence import PRIOR_WEIGHTS, Evidence
from pyg_relprop.nn.labels import Labels

FOLDS = 20
RARE_CLASS_POWER = 1 / 3
ENOUGH_HELD_OUT = 5000
PATTERN = "link pattern"


class Trust(NamedTuple):
    evidence: str
    weight: float
    accuracy_alone: float


@dataclass(frozen=True)
class Model:
    """Logits are the bias, plus the log degrees and each kind of evidence times a matrix."""

    bias: Tensor
    degree_matrix: Tensor
    matrices: dict[str, Tensor]
    trust: list[Trust]

    def logits(self, evidence: Evidence, labels: Labels) -> Tensor:
        like = evidence.degrees
        total = torch.addmm(self.bias.to(like), like, self.degree_matrix.to(like))
        known = labels.scatter(like.new_ones(len(labels), 1))[:, None]
        for name, columns, values in _in_blocks(evidence, labels, known):
            matrix = self.matrices[name].to(like)
            # The last class is not computed: its evidence is minus the sum of the others.
            total.addmm_(values[:, 0], matrix[columns] - matrix[-1])
        return total


def _in_blocks(evidence: Evidence, labels: Labels, known: Tensor) -> Iterator[tuple[str, slice, Tensor]]:
    width = block_width(2 * labels.num_nodes, labels.dtype) // known.size(1)
    for start, stop in labels.column_blocks(max(width - 1, 1)):
        rows = labels.rows(start, stop)
        centered = labels.scatter(rows - rows.mean(0))[:, None] * known
        for name, values in evidence(centered, known):
            yield name, slice(start, stop), values


def _hold_out(evidence: Evidence, labels: Labels, seed: int) -> tuple[Labels, dict[str, Tensor], dict[str, Tensor]]:
    """The held-out nodes, their evidence, and what scales each kind to unit size."""
    folds = min(FOLDS, len(labels))
    fold_of = labels.deal(folds, seed)
    used = min(folds, -(-ENOUGH_HELD_OUT * folds // len(labels)))
    others = fold_of[:, None] != torch.arange(used, device=fold_of.device)
    known = labels.scatter(others.to(labels.dtype))[..., None]
    # The only node of a class has nothing to be recognised by, and would mislead.
    keep = (fold_of < used) & (labels.classes.bincount()[labels.classes] > 1)
    held, fold_of = labels.subset(keep), fold_of[keep]

    values: dict[str, Tensor] = defaultdict(lambda: torch.zeros(len(held), labels.num_classes).double())
    squares: dict[str, Tensor] = defaultdict(lambda: torch.zeros(()).double())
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
        scales[name] = ((squares[name] + float(last[name].square().sum())) / count + 1e-12).rsqrt()
    return held, {name: rows * scales[name] for name, rows in values.items()}, scales


def learn(evidence: Evidence, labels: Labels, seed: int) -> Model:
    held, values, scales = _hold_out(evidence, labels, seed)
    targets, counts = held.rows().cpu().double(), labels.rows().sum(0).cpu().double()
    profiles = [name for name in values if name not in PRIOR_WEIGHTS]

    features = torch.cat([*(values[name] for name in profiles), evidence.degrees[held.index].cpu()], dim=1)
    center = features.mean(0).nan_to_num()
    pattern, left_out = fit_pattern(features - center, targets - targets.mean(0))
    pattern_scale = (left_out.square().mean().nan_to_num() + 1e-12).rsqrt()
    values[PATTERN] = left_out * pattern_scale

    priors = {name: PRIOR_WEIGHTS[name] for name in values if name in PRIOR_WEIGHTS} | {PATTERN: 0.0}
    # The same excess of votes says more of a rare class than of a common one.
    boost = (counts + 1) ** -RARE_CLASS_POWER
    boost /= (boost.square() @ counts / counts.sum()).sqrt()
    design = torch.stack([values[name] * boost for name in priors], dim=2)
    prior_weights = torch.tensor(list(priors.values())).double()
    weights, bias = fit_weights(design, targets, prior_weights, (counts + 0.5).log())

    pattern *= weights[-1] * pattern_scale * boost
    *parts, degree_matrix = pattern.split([len(counts)] * len(profiles) + [evidence.degrees.size(1)])
    parts += [weight * boost.diag() for weight in weights[:-1]]
    matrices = {name: scales[name] * part for name, part in zip([*profiles, *priors][:-1], parts, strict=True)}
    alone = (design.argmax(1) == targets.argmax(1, keepdim=True)).double().mean(0)
    trust = [Trust(*row) for row in zip(priors, weights.tolist(), alone.tolist(), strict=True)]
    return Model(bias - center @ pattern, degree_matrix, matrices, trust)
