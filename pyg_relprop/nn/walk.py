"""The fixed point of label propagation along powers of the walk operator."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from pyg_relprop.checks import check_count, check_fraction
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.product import allocate, block_width
from pyg_relprop.nn.base import Fold, UndirectedPropagation, score_dtype
from pyg_relprop.nn.labels import Labels, count_rows, no_labels_error, read_labels
from pyg_relprop.operators.reading import reject_edge_weight
from pyg_relprop.operators.sharded import ShardedWalkOperator
from pyg_relprop.operators.walk import Walk


class WalkPropagation(UndirectedPropagation):
    """Solves ``(Z - alpha L^steps) F = (1 - alpha) B``.

    The unknown is F less its uniform value. The right side is then zero on
    unlabelled nodes, weak evidence survives float32, and the last class is minus
    the sum of the others.
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        num_classes: int | None = None,
        multilabel: bool = False,
        row_normalize: bool = True,
        tol: float = 1e-5,
        max_iter: int = 1000,
        progress: bool = False,
    ) -> None:
        super().__init__(num_classes, multilabel)
        self.alpha = check_fraction("alpha", alpha)
        self.row_normalize = row_normalize
        self.tol = check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)
        self.progress = progress

    @property
    def _steps(self) -> int:
        raise NotImplementedError

    def _read(
        self,
        y: Tensor,
        edge_index: Any,
        mask: Tensor | None,
        edge_weight: Tensor | None,
    ) -> tuple[Labels, Any]:
        if not isinstance(edge_index, ShardedWalkOperator):
            return super()._read(y, edge_index, mask, edge_weight)
        walk, ranks = edge_index, edge_index.ranks
        with ranks.shared_errors():
            reject_edge_weight(edge_weight, "an operator")
            if (
                count_rows(y) != walk.rows.stop - walk.rows.start
                or y.device != ranks.device
            ):
                raise ValueError(
                    f"y has {len(y)} rows on {y.device}, which do not fit {walk} on "
                    f"{ranks.device}. Pass y[operator.rows] and mask[operator.rows]."
                )
            labels = read_labels(
                y,
                mask,
                num_classes=self.num_classes,
                multilabel=self.multilabel,
                allow_empty=True,
            )
        dtype = score_dtype(y, walk.dtype)
        # Ranks that took different steps would wait for each other in vain.
        options = (
            self.num_classes,
            self.multilabel,
            self.row_normalize,
            self.tol,
            self.max_iter,
        )
        ranks.agree(
            "the layer or the labels' form",
            (repr(self), options, dtype, labels.target.shape[1:]),
        )
        counts, classes = zip(
            *ranks.gather((len(labels), labels.num_classes)), strict=True
        )
        if not any(counts):
            raise no_labels_error()
        return replace(labels, num_classes=max(classes), dtype=dtype), walk

    def _solver(self, walk: Walk) -> ConjugateGradients:
        product = partial(walk.power, steps=self._steps, product=self._product)
        return ConjugateGradients(
            product, self.tol, self.max_iter, walk.reduce, self.progress
        )

    def _system(self, walk: Walk, source: Tensor) -> System:
        """The system for the given columns of B, which it overwrites."""
        if self.row_normalize:
            diagonal = (1 - self.alpha) + self.alpha * walk.row_sums(
                self._steps, source.dtype
            )
        else:
            diagonal = source.new_ones(1, 1)
        return System(diagonal, self.alpha, source.mul_(1 - self.alpha))

    def _baseline(self, labels: Labels, walk: Walk) -> Tensor:
        """The scores that the nodes would have without any label, as a column."""
        uniform = labels.index.new_full(
            (labels.num_nodes, 1), labels.uniform, dtype=labels.dtype
        )
        if self.row_normalize:
            return uniform
        return self._solver(walk).solve(self._system(walk, uniform))

    def _scores(self, labels: Labels, graph: Walk) -> Tensor:
        solver = self._solver(graph)
        out = allocate(
            labels.num_nodes,
            labels.num_classes,
            dtype=labels.dtype,
            device=labels.index.device,
        )
        for start, stop in labels.column_blocks(
            block_width(graph.block_rows, labels.dtype)
        ):
            source = labels.scatter(labels.rows(start, stop) - labels.uniform)
            out[:, start:stop] = solver.solve(self._system(graph, source))
        return labels.complete(out, self._baseline(labels, graph))

    @classmethod
    def _sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: Any
    ) -> Iterator[tuple[int, list[Tensor]]]:
        """Folds become columns, and models with one matrix share its products."""
        groups = defaultdict(list)
        for position, model in enumerate(models):
            groups[model._steps, model.tol, model.max_iter].append(position)
        for positions in groups.values():
            group = [models[position] for position in positions]
            yield from zip(
                positions, cls._sweep_group(group, folds, graph), strict=True
            )

    @classmethod
    def _sweep_group(
        cls, models: Sequence[Self], folds: Sequence[Fold], walk: Walk
    ) -> list[list[Tensor]]:
        labels = folds[0][0]
        width = block_width(walk.block_rows, labels.dtype) // (len(models) * len(folds))
        outs = [
            [
                held.new_empty(len(held), labels.num_classes, dtype=labels.dtype)
                for _, held in folds
            ]
            for _ in models
        ]
        for start, stop in labels.column_blocks(max(width, 1)):
            columns = [
                train.scatter(train.rows(start, stop) - train.uniform)
                for train, _ in folds
            ]
            source = torch.cat(columns, dim=1)
            systems = [model._system(walk, source.clone()) for model in models]
            solutions = models[0]._solver(walk).solve_all(systems)
            for solution, model_outs in zip(solutions, outs, strict=True):
                parts = solution.split(stop - start, dim=1)
                for part, out, (_, held) in zip(parts, model_outs, folds, strict=True):
                    out[:, start:stop] = part[held]
        for model, model_outs in zip(models, outs, strict=True):
            baseline = model._baseline(labels, walk)
            for out, (_, held) in zip(model_outs, folds, strict=True):
                labels.complete(out, baseline[held])
        return outs
