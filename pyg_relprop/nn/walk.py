"""The fixed point of label propagation along powers of the walk operator."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.core.memory import USE_SHARDS, check_fits
from pyg_relprop.inputs.graphs.links import Links, require_walk
from pyg_relprop.inputs.limits import walk_bytes
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.product import block_width
from pyg_relprop.nn.base import Fold, Propagation
from pyg_relprop.nn.prior import check_prior, prior_row
from pyg_relprop.operators.learnable import LearnableWalk
from pyg_relprop.operators.walk import Walk, WalkOperator
from pyg_relprop.utils.checks import check_count, check_fraction
from pyg_relprop.utils.progress import stages


class WalkPropagation(Propagation[Walk]):
    """Solves ``(Z - alpha L^steps) F = (1 - alpha) B``.

    The unknown is F less the prior. The right side is then zero on
    unlabelled nodes, weak evidence survives float32, and the last class is minus
    the sum of the others.
    """

    _learns_edges = True

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        num_classes: int | None = None,
        multilabel: bool = False,
        prior: str | None = None,
        row_normalize: bool = True,
        tol: float = 1e-5,
        max_iter: int = 1000,
        progress: bool | None = None,
    ) -> None:
        super().__init__(num_classes, multilabel, progress)
        self.alpha = check_fraction("alpha", alpha)
        self.prior = check_prior(prior)
        self.row_normalize = row_normalize
        self.tol = check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)

    @property
    def _steps(self) -> int:
        raise NotImplementedError

    @classmethod
    def prepare(cls, models: Sequence[Self], links: Links) -> Walk:
        return require_walk(links)

    def _solver(self, walk: Walk) -> ConjugateGradients:
        product = partial(walk.power, steps=self._steps, product=self._product)
        return ConjugateGradients(product, self.tol, self.max_iter, walk.reduce)

    def _system(self, walk: Walk, source: Tensor) -> System:
        """The system for some columns of B, divided by ``1 - alpha``."""
        odds = self.alpha / (1 - self.alpha)
        if self.row_normalize:
            diagonal = 1 + odds * walk.row_sums(self._steps, source.dtype)
        else:
            diagonal = source.new_full((1, 1), 1 + odds)
        return System(diagonal, odds, source)

    def _solve(self, walk: Walk, source: Tensor) -> Tensor:
        solver, system = self._solver(walk), self._system(walk, source)
        out = solver.solve(system)
        if not isinstance(walk, LearnableWalk):
            return out
        # A change of the matrix moves the solution by the solve of what it adds to the residual.
        change = walk.differentiable_power(out.detach(), self._steps)
        if self.row_normalize:
            ones = torch.ones_like(system.diagonal)
            change = (
                change - walk.differentiable_power(ones, self._steps) * out.detach()
            )
        rhs = system.weight * (change - change.detach())
        return out + solver.solve(replace(system, rhs=rhs))

    def _spread(self, labels: Labels, walk: Walk) -> Tensor:
        """The column that scales the prior to the scores without any label."""
        ones = labels.index.new_ones(1, 1, dtype=labels.dtype)
        if self.row_normalize:
            return ones
        return self._solve(walk, ones.repeat(labels.num_nodes, 1))

    def score(self, labels: Labels, graph: Walk) -> Tensor:
        _check_size(labels, graph)
        prior = prior_row(self.prior, labels, graph.total)
        out = allocate_like(prior, labels.num_nodes, labels.num_classes)
        width = block_width(graph.block_rows, labels.dtype)
        for start, stop in stages(labels.column_blocks(width)):
            source = labels.scatter(labels.centered(prior, start, stop))
            out[:, start:stop] = self._solve(graph, source)
        scores = labels.complete(out, self._spread(labels, graph) * prior)
        return labels.clamp_(scores, self.row_normalize)  # The solver may overshoot.

    @classmethod
    def sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: Walk
    ) -> Iterator[tuple[int, list[Tensor]]]:
        """Folds become columns, and models with one matrix share its products."""
        _check_size(folds[0][0], graph)
        groups = defaultdict(list)
        for position, model in enumerate(models):
            shared = model._steps, model.prior, model.tol, model.max_iter
            groups[shared].append(position)
        for positions in stages(list(groups.values()), "settings"):
            group = [models[position] for position in positions]
            found = cls._sweep_group(group, folds, graph)
            yield from zip(positions, found, strict=True)

    @classmethod
    def _sweep_group(
        cls, models: Sequence[Self], folds: Sequence[Fold], walk: Walk
    ) -> list[list[Tensor]]:
        labels = folds[0][0]
        priors = [prior_row(models[0].prior, train, walk.total) for train, _ in folds]
        width = block_width(walk.block_rows, labels.dtype) // (len(models) * len(folds))
        shapes = [(len(held), labels.num_classes) for _, held in folds]
        outs = [[priors[0].new_empty(shape) for shape in shapes] for _ in models]
        for start, stop in stages(labels.column_blocks(max(width, 1))):
            columns = [
                train.scatter(train.centered(prior, start, stop))
                for (train, _), prior in zip(folds, priors, strict=True)
            ]
            source = torch.cat(columns, dim=1)
            systems = [model._system(walk, source) for model in models]
            solutions = models[0]._solver(walk).solve_all(systems)
            for solution, model_outs in zip(solutions, outs, strict=True):
                parts = solution.split(stop - start, dim=1)
                for part, out, (_, held) in zip(parts, model_outs, folds, strict=True):
                    out[:, start:stop] = part[held]
        for model, model_outs in zip(models, outs, strict=True):
            spread = model._spread(labels, walk).expand(labels.num_nodes, 1)
            for out, (_, held), prior in zip(model_outs, folds, priors, strict=True):
                labels.complete(out, spread[held] * prior)
        return outs


def _check_size(labels: Labels, walk: Walk) -> None:
    if isinstance(walk, WalkOperator):  # One rank alone must not give up.
        nodes, classes = labels.num_nodes, labels.num_classes
        what = f"Solving for {nodes:,} nodes and {classes:,} classes"
        check_fits(
            what, walk_bytes(nodes, classes, labels.dtype), labels.device, USE_SHARDS
        )
