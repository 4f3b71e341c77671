"""Classes and binary tasks, whose predictions are probabilities."""

from dataclasses import replace
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import softplus

from pyg_relprop.auto.targets.base import Derivatives, Target, Truth
from pyg_relprop.core.labels import Labels
from pyg_relprop.utils.records import record

FEW_LABELS = 1000  # From here on, mistakes alone can tell candidates apart.


@record("classes")
class Classes(Target):
    """One class a node. Classes without a training node get probability 0."""

    are_independent: ClassVar[bool] = False

    @classmethod
    def fit(cls, labels: Labels) -> "Classes":
        counts = replace(labels, dtype=torch.float32).frequencies() * len(labels)
        columns = counts.nonzero()[:, 0]
        baseline = (counts[columns] + 0.5) / (len(labels) + 0.5 * len(columns))
        uniform = torch.tensor(labels.uniform, dtype=torch.float64)
        return cls(columns, baseline, counts[columns], uniform)

    def encode(self, labels: Labels) -> Truth:
        known = labels.target
        is_soft = known.dim() == 2
        rows = known[:, self.columns] if is_soft else known[:, None] == self.columns
        given = rows.new_ones(1, dtype=torch.bool).expand(rows.shape)
        return Truth(rows.float(), given)

    def predictions(self, logits: Tensor) -> Tensor:
        # torch's softmax takes five times as long on fewer classes than fill a vector.
        odds = (logits - logits.amax(-1, keepdim=True)).exp_()
        return odds.div_(odds.sum(-1, keepdim=True))

    def logits(self, predictions: Tensor, floor: float = 0.0) -> Tensor:
        logs = (predictions + (floor / self.width + 1e-12)).log_()
        return logs.sub_(logs.mean(-1, keepdim=True))

    def losses(self, logits: Tensor, truth: Truth) -> Tensor:
        return -logits.log_softmax(1).mul_(truth.rows).sum(1)

    def derivatives(self, logits: Tensor, truth: Truth) -> Derivatives:
        found = logits.softmax(1)
        return Derivatives(found - truth.rows, found, found)

    def score_alone(self, outputs: Tensor, truth: Truth) -> float:
        return float((outputs.argmax(1) == truth.rows.argmax(1)).float().mean())

    @property
    def sensitivity(self) -> Tensor:
        return self.baseline

    @property
    def is_constant(self) -> bool:
        return self.width == 1

    def errors(self, predictions: Tensor, truth: Truth) -> Tensor:
        # Mistakes are what counts, but on few labels the squared error is less noisy.
        doubt = FEW_LABELS / (FEW_LABELS + len(predictions))
        right = truth.rows.gather(1, predictions.argmax(1, keepdim=True))
        return doubt * super().errors(predictions, truth) + 1 - right[:, 0]

    def narrow(self, centred: Tensor) -> Tensor:
        return centred[..., 1:].contiguous() if self.width == 2 else centred

    def widen(self, narrowed: Tensor) -> Tensor:
        if narrowed.size(-1) == self.width:
            return narrowed
        return torch.cat([-narrowed, narrowed], dim=-1)

    def pool(self, squares: Tensor) -> Tensor:
        return squares.mean()


@record("tasks")
class Tasks(Target):
    """Independent binary tasks, of which some may be unknown for a node."""

    @classmethod
    def fit(cls, labels: Labels) -> "Tasks":
        columns = torch.arange(labels.num_classes, device=labels.device)
        counts = labels.target.float().nansum(0)
        baseline = (counts + 0.5) / (labels.given.sum(0).float() + 1)
        return cls(columns, baseline, counts, labels.frequencies().cpu().double())

    def encode(self, labels: Labels) -> Truth:
        given = labels.given
        return Truth(labels.target.float().where(given, self.baseline), given)

    def predictions(self, logits: Tensor) -> Tensor:
        return logits.sigmoid()

    def logits(self, predictions: Tensor, floor: float = 0.0) -> Tensor:
        least = floor * torch.minimum(self.baseline, 1 - self.baseline) + 1e-7
        rest = (1 - predictions).clamp_(min=0)
        return (predictions + least).div_(rest.add_(least)).log_()

    def losses(self, logits: Tensor, truth: Truth) -> Tensor:
        return ((softplus(logits) - truth.rows * logits) * truth.given).sum(1)

    def derivatives(self, logits: Tensor, truth: Truth) -> Derivatives:
        found = logits.sigmoid()
        curvature = found * (1 - found) * truth.given
        return Derivatives((found - truth.rows) * truth.given, curvature, 0 * found)

    def score_alone(self, outputs: Tensor, truth: Truth) -> float:
        right = (outputs > 0) == (truth.rows > 0.5)
        return float(right[truth.given].float().mean())

    @property
    def sensitivity(self) -> Tensor:
        return self.baseline * (1 - self.baseline)
