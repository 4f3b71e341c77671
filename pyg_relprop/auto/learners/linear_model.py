"""What ridge regressions learn: normalised rows, perhaps a Gaussian kernel, and coefficients."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import TypeAlias

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import FoldedLabels, Inputs
from pyg_relprop.auto.learners.base import Fit, Learner
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.dense import inner_sum
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.ridge import LeftOutRidge
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.records import record

# Gives ``[nodes, width]`` for each of several parts that describe some nodes.
Parts: TypeAlias = Callable[[Nodes], Sequence[Tensor]]

ABOUT_AS_GOOD = 0.5  # Over the root of the label count: less than the error's noise.


@record("linear model")
class LinearModel:
    """``coefficients`` is ``[folds, width, columns]``, for the kernel's values if it has one."""

    normaliser: Normaliser
    kernel: GaussianKernel | None
    coefficients: Tensor
    strength: float | None = None

    def predict(self, parts: Parts, nodes: Nodes) -> Tensor:
        """From rows that all folds share, a chunk of nodes at a time."""
        matrix = self.coefficients.transpose(0, 1).flatten(1)
        out = allocate_like(matrix, len(nodes), matrix.size(1))
        for place, chunk in nodes.chunks():
            rows = self.normaliser(parts(chunk))
            torch.mm(self.kernel(rows) if self.kernel else rows, matrix, out=out[place])
        return out.unflatten(1, (len(self.coefficients), -1))

    def predict_by_fold(
        self, parts: Iterable[Tensor], nodes: Nodes, folds: int
    ) -> Tensor:
        """From ``[nodes, folds, width]`` for each part. Without a kernel it holds one at a time."""
        coefficients = self.coefficients.expand(folds, -1, -1)
        out = allocate_like(coefficients, len(nodes), folds, coefficients.size(2))
        if self.kernel is not None:
            for place in row_chunks(len(out), out.device):
                for fold, matrix in enumerate(coefficients):
                    rows = self.normaliser([part[place, fold] for part in parts])
                    out[place, fold] = self.kernel(rows) @ matrix
            return out
        weights = coefficients * self.normaliser.scale[..., None]
        out[:] = -self.normaliser.centre @ weights
        for part in parts:
            first, weights = weights.tensor_split([part.size(2)], dim=1)
            for place in row_chunks(len(out), out.device):
                out[place] += torch.einsum("nfk,fkc->nfc", part[place], first)
            del part
        return out


@dataclass(frozen=True)
class RidgeLearner(Learner):
    """Leaving one label out at a time chooses among the ``strengths``."""

    strengths: tuple[float, ...] = tuple(10 ** (step / 2) for step in range(-4, 6))
    model: LinearModel | None = None

    def fitted(
        self, model: LinearModel, inputs: Inputs, out_of_fold: Tensor | None = None
    ) -> Fit:
        """For a single fold, the mean of the folds' models serves."""
        mean = replace(model, coefficients=model.coefficients.mean(0, keepdim=True))
        predict = replace(self, model=model).predictor(inputs)
        return Fit(replace(self, model=mean), predict, out_of_fold)


def fit_to_labels(
    parts: Parts,
    normaliser: Normaliser,
    kernel: GaussianKernel | None,
    labels: FoldedLabels,
    strengths: Sequence[float],
    most_labels: int,
) -> LinearModel:
    """A ridge regression on the labels that each fold sees. The folds share one Gram matrix."""
    count = min(most_labels, len(labels.all))
    used = labels.sample(count)
    is_hidden, hidden, truth = labels.hidden_in_sample(count)

    def pair(nodes: Nodes, part: slice) -> tuple[Tensor, Tensor]:
        rows = normaliser(parts(nodes))
        rows = kernel(rows) @ kernel.whitening() if kernel else rows
        of_hidden.append(rows[is_hidden[part].nonzero()[:, 0].to(rows.device)])
        return rows, torch.cat([rows, labels.centred(used[part]).flatten(1)], dim=1)

    of_hidden: list[Tensor] = []
    chunks = labels.nodes.subset(used).chunks()
    products = inner_sum(pair(chunk, part) for part, chunk in chunks).float()
    # The many small solves stay on the CPU, where none waits for a device.
    gram, moments = products.tensor_split([len(products)], dim=1)
    rows = torch.cat(of_hidden).cpu()
    by_fold = moments.split(truth.size(1), dim=1)
    of_all = by_fold[0] + rows[hidden[0]].T @ truth[hidden[0]]
    only = None if strengths[1:] else strengths[0]
    ridge = LeftOutRidge(gram, of_all, rows, truth, only)
    first = ridge.strongest(strengths, ABOUT_AS_GOOD / max(len(truth), 1) ** 0.5)
    least = torch.inf
    # Related labels tell of each other, so blocks may need a stronger ridge.
    stronger = [strength for strength in strengths if strength > first]
    for strength in (first, *stronger) if labels.folds.in_blocks else [first]:
        solved = list(map(ridge.without, hidden, repeat(strength), by_fold))
        pairs = zip(hidden, solved, strict=True)
        misses = (rows[mask] @ fit - truth[mask] for mask, fit in pairs)
        if (error := sum(float(miss.square().sum()) for miss in misses)) >= least:
            break
        coefficients, least, chosen = torch.stack(solved), error, strength
    coefficients = coefficients.to(used.device)
    coefficients = kernel.whitening() @ coefficients if kernel else coefficients
    return LinearModel(normaliser, kernel, coefficients, chosen)


def fit_to_held(
    rows: Tensor,
    normaliser: Normaliser,
    kernel: GaussianKernel | None,
    targets: Tensor,
    labels: FoldedLabels,
    strengths: Sequence[float],
) -> tuple[LinearModel, Tensor]:
    """On the held-out nodes' normalised ``rows``. Also gives their leave-one-out predictions.

    A fold learns from the others, or a label would return to its node through the
    predictions for the neighbours. A single fold holds so many that one is lost in them.
    """
    rows = kernel(rows) @ kernel.whitening() if kernel else rows
    only = None if strengths[1:] else strengths[0]
    ridge = LeftOutRidge.of(rows.cpu(), targets.cpu(), only)
    strength, like = ridge.strongest(strengths), normaliser.centre
    fold_of, count = labels.held_fold.cpu(), labels.num_folds
    hidden = ((fold_of == fold) & (count > 1) for fold in range(count))
    solved = torch.stack([ridge.without(mask, strength) for mask in hidden]).to(like)
    solved = kernel.whitening() @ solved if kernel else solved
    left_out = ridge.left_out(strength).to(like)
    return LinearModel(normaliser, kernel, solved, strength), left_out
