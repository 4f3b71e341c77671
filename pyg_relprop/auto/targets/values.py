"""Numbers, in independent columns of which some may be unknown for a node."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from pyg_relprop.auto.targets.base import Derivatives, Target, Truth
from pyg_relprop.core.labels import Labels
from pyg_relprop.preprocessing.value_scale import Scale, fit_scale
from pyg_relprop.utils.records import record

MANY_CLAMPED = 0.05  # Of the predictions, beyond the share of the labels at the ends.


@record("numbers")
class Numbers(Target):
    """Predictions are on each column's ``Scale``, with normal errors. The ``unit`` is the
    logit of one standard deviation, as in a balanced task, so the stacker's priors suit both."""

    is_numeric: ClassVar[bool] = True

    scales: tuple[Scale, ...]
    unit: float = 2.0

    @classmethod
    def fit(cls, labels: Labels, are_real: Sequence[Sequence[bool]] = ()) -> "Numbers":
        """``are_real`` says for each column whether its low and its high outliers are."""
        known = [y[~y.isnan()] for y in _columns(labels.target)]
        scales = tuple(map(fit_scale, known, are_real or [(False, False)] * len(known)))
        # From the lowest value, so that the mean of equal ones is exact.
        means = [
            (y.clamp(scale.low, scale.high) - scale.low).mean().nan_to_num() + scale.low
            for scale, y in zip(scales, known, strict=True)
        ]
        counts = labels.given.sum(0).float()
        columns = torch.arange(len(scales), device=labels.device)
        baseline = torch.zeros_like(counts)
        return cls(columns, baseline, counts, torch.stack(means), scales)

    def outliers(self, labels: Labels) -> Tensor:
        """``[labels, 2 * columns]``: those below each column's range, and those above."""
        (low, high), y = self._ends(), labels.target.cpu().double()
        return torch.cat([y < low, y > high], dim=1).to(labels.device)

    def warn_of_outliers(self, labels: Labels) -> None:
        if len(far := labels.target.repeat(1, 2)[self.outliers(labels)]):
            warnings.warn(
                f"{len(far):,} of the labels, such as {far[0]:g}, lie far from all "
                "others, and count as the nearest ordinary one. If that is a code for "
                "unknown, write NaN.",
                stacklevel=2,
            )

    def warn_of_clamped(self, values: Tensor, labels: Labels) -> None:
        """``values`` are those of the unlabelled nodes."""
        (low, high), shares = self._ends().to(labels.dtype), []
        for rows in (values.cpu(), labels.target.cpu().to(labels.dtype)):
            is_at_end = ((rows <= low) | (rows >= high)) & (low < high)
            shares.append(is_at_end.float().mean(0).nan_to_num())
        if (shares[0] > shares[1] + MANY_CLAMPED).any():
            warnings.warn(
                f"{shares[0].max():.0%} of the predicted values are clamped to the range "
                "of the training labels. If there is a trend, take it out of y first.",
                stacklevel=2,
            )

    def _ends(self) -> Tensor:
        ends = [(scale.low, scale.high) for scale in self.scales]
        return torch.tensor(ends, dtype=torch.float64).T

    def encode(self, labels: Labels) -> Truth:
        columns = zip(self.scales, _columns(labels.target), strict=True)
        codes = [scale.encode(y.clamp(scale.low, scale.high)) for scale, y in columns]
        rows = torch.stack(codes, dim=1).nan_to_num().float()
        return Truth(rows.to(labels.device), labels.given)

    def predictions(self, logits: Tensor) -> Tensor:
        return logits / self.unit

    def logits(self, predictions: Tensor, floor: float = 0.0) -> Tensor:
        return predictions * self.unit

    def losses(self, logits: Tensor, truth: Truth) -> Tensor:
        return ((logits / self.unit - truth.rows).square() * truth.given).sum(1) / 2

    def derivatives(self, logits: Tensor, truth: Truth) -> Derivatives:
        given = truth.given.to(logits)
        gradient = (logits / self.unit - truth.rows) * given / self.unit
        return Derivatives(gradient, given / self.unit**2, torch.zeros_like(logits))

    def score_alone(self, outputs: Tensor, truth: Truth) -> float:
        """The share of the variance that their best positive multiple explains."""
        cosine = torch.cosine_similarity(outputs * truth.given, truth.rows, dim=0)
        return float(cosine.clamp(min=0).square().mean())

    @property
    def sensitivity(self) -> Tensor:
        return torch.full_like(self.baseline, 1 / self.unit)

    @property
    def is_constant(self) -> bool:
        return all(scale.low == scale.high for scale in self.scales)

    def decode(self, predictions: Tensor) -> Tensor:
        columns = map(Scale.expected, self.scales, _columns(predictions))
        return torch.stack(list(columns), dim=1)

    def with_errors(self, predictions: Tensor, truth: Truth) -> Self:
        columns = _columns(predictions), _columns(truth.rows), truth.given.cpu().T
        scales = []
        for scale, said, y, is_known in zip(self.scales, *columns, strict=True):
            scales.append(scale.with_errors(said[is_known], (y - said)[is_known]))
        return replace(self, scales=tuple(scales))


def _columns(rows: Tensor) -> Tensor:
    """Scales need float64, which not every device has."""
    return rows.cpu().double().T
