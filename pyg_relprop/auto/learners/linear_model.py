"""The state of most learners: normalised rows, perhaps a Gaussian kernel, and coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Self, TypeAlias

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import FoldedLabels
from pyg_relprop.auto.learners.base import State
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.dense import inner_sum
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.ridge import LeftOutRidge
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.records import record

# Gives ``[nodes, width]`` for each of several parts that describe some nodes.
Parts: TypeAlias = Callable[[Nodes], Sequence[Tensor]]

ABOUT_AS_GOOD = 0.5  # Over the root of the label count: less than the error's noise.


@record
class LinearModel(State):
    """``coefficients`` is ``[folds, width, columns]``, for the kernel's values if it has one."""

    normaliser: Normaliser
    kernel: GaussianKernel | None
    coefficients: Tensor
    strength: float | None = None

    def merged(self) -> Self:
        return replace(self, coefficients=self.coefficients.mean(0, keepdim=True))

    def design(self, parts: Sequence[Tensor]) -> Tensor:
        rows = self.normaliser(parts)
        return rows if self.kernel is None else self.kernel(rows)

    def predict(self, parts: Parts, nodes: Nodes) -> Tensor:
        """From rows that all folds share, a chunk of nodes at a time."""
        matrix = self.coefficients.transpose(0, 1).flatten(1)
        out = allocate_like(matrix, len(nodes), matrix.size(1))
        for place, chunk in nodes.chunks():
            torch.mm(self.design(parts(chunk)), matrix, out=out[place])
        return out.unflatten(1, (len(self.coefficients), -1))

    def predict_by_fold(self, parts: Sequence[Tensor], nodes: Nodes) -> Tensor:
        """From ``[nodes, folds, width]`` for each part."""
        folds, _, columns = self.coefficients.shape
        out = allocate_like(self.coefficients, len(nodes), folds, columns)
        for place, _chunk in nodes.chunks():
            for fold, matrix in enumerate(self.coefficients):
                out[place, fold] = self.design([p[place, fold] for p in parts]) @ matrix
        return out


def fit_to_labels(
    parts: Parts,
    normaliser: Normaliser,
    kernel: GaussianKernel | None,
    labels: FoldedLabels,
    strengths: Sequence[float],
    most_labels: int,
) -> LinearModel:
    """A ridge regression on the labels that each fold sees. The folds share one Gram matrix."""
    target, used = labels.target, labels.sample(most_labels)
    whitening = None if kernel is None else kernel.whitening()

    def design(nodes: Nodes) -> Tensor:
        rows = normaliser(parts(nodes))
        return rows if kernel is None or whitening is None else kernel(rows) @ whitening

    def pair(nodes: Nodes, part: Tensor) -> tuple[Tensor, Tensor]:
        rows = design(nodes)
        of_hidden.append(rows[is_hidden[part]])
        return rows, torch.cat([rows, labels.centred(part).flatten(1)], dim=1)

    of_hidden: list[Tensor] = []
    is_hidden = labels.folds.hidden.any(1)
    chunks = labels.nodes.subset(used).chunks()
    products = inner_sum(pair(chunk, used[part]) for part, chunk in chunks).float()
    gram, moments = products.to(used.device).tensor_split([len(products)], dim=1)
    rows, places = torch.cat(of_hidden), used[is_hidden[used]]
    hidden = labels.folds.hidden[places].T
    truth = target.emphasised(labels.truth(places).rows - labels.means[0])
    by_fold = moments.split(truth.size(1), dim=1)
    of_all = by_fold[0] + rows[hidden[0]].T @ truth[hidden[0]]
    only = None if strengths[1:] else strengths[0]
    ridge = LeftOutRidge(gram, of_all, rows, truth, only)
    first = ridge.strongest(strengths, ABOUT_AS_GOOD / max(len(truth), 1) ** 0.5)
    least = torch.inf
    # Related labels tell of each other, so blocks may need a stronger ridge.
    stronger = [k for k in strengths if k > first and labels.folds.in_blocks]
    for strength in (first, *stronger):
        solved = list(map(ridge.without, hidden, repeat(strength), by_fold))
        pairs = zip(hidden, solved, strict=True)
        misses = (rows[own] @ fit - truth[own] for own, fit in pairs)
        if (error := sum(float(miss.square().sum()) for miss in misses)) >= least:
            break
        coefficients, least, chosen = torch.stack(solved), error, strength
    if whitening is not None:
        coefficients = whitening @ coefficients
    return LinearModel(normaliser, kernel, coefficients, chosen)


def fit_to_held(ridge: LeftOutRidge, labels: FoldedLabels, strength: float) -> Tensor:
    """Each fold's coefficients, from a ridge whose rows are those of the held nodes.

    A fold learns from the others, or a label would return to its node through the
    predictions for the neighbours. A single fold holds so many that one is lost in them.
    It learns from all, and its out-of-fold predictions must leave one out.
    """
    fold_of, count = labels.held_fold.to(ridge.rows.device), labels.num_folds
    hidden = ((fold_of == fold) & (count > 1) for fold in range(count))
    return torch.stack([ridge.without(some, strength) for some in hidden])
