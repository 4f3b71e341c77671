"""Choosing a method's parameters from training or validation labels."""

import inspect
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from pyg_relprop.checks import check_count
from pyg_relprop.errors import UnusableSetting
from pyg_relprop.evaluation.metrics import Metric, resolve_metric
from pyg_relprop.nn.base import Fold, Propagation
from pyg_relprop.nn.labels import Labels, count_rows, read_labels, read_mask
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.operators.sharded import ShardedWalkOperator

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Selection:
    """The result of :func:`select`.

    Attributes:
        model: The method with the best parameters, ready to call.
        params: Those parameters.
        score: Their held-out score.
        table: One row a setting, with its ``score``, or why it was ``skipped``.
    """

    model: Propagation
    params: dict[str, Any]
    score: float
    table: "pandas.DataFrame"


def select(
    method: type[Propagation],
    y: Tensor,
    edge_index: Any,
    mask: Tensor | None = None,
    val_mask: Tensor | None = None,
    *,
    edge_weight: Tensor | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    metric: str | Metric = "accuracy",
    folds: int = 3,
    seed: int = 0,
    **options: Any,
) -> Selection:
    """Finds the best setting of a method. The first of equally good settings wins.

    Args:
        method: A method's class, such as ``TwoStepPropagate``.
        y: As for the method, like ``edge_index``, ``mask`` and ``edge_weight``.
        val_mask: Score on these nodes. Without it, cross-validate inside ``mask``.
        grid: Values to try, by parameter name. By default the paper's.
        metric: ``"accuracy"``, ``"macro_f1"``, ``"roc_auc"``, or a function
            ``(scores, y) -> float`` of the held-out nodes, where higher is better.
        folds: The number of stratified folds. Their held-out scores are pooled.
        seed: The seed of the folds.
        **options: Fixed arguments of the method. They are left out of the grid.

    Example:
        >>> from pyg_relprop import TwoStepPropagate
        >>> path = torch.stack([torch.arange(11), torch.arange(1, 12)])
        >>> select(TwoStepPropagate, torch.arange(12) % 2, path).score
        1.0
    """
    search = Search(method, grid, options)
    if val_mask is not None and mask is None:
        mask = torch.ones(count_rows(y), dtype=torch.bool, device=y.device)
        mask[read_mask(val_mask, len(y), y.device)] = False
    labels, graph = search.read(y, edge_index, mask, edge_weight)
    held_out = (
        None
        if val_mask is None
        else read_labels(y, val_mask, multilabel=labels.multilabel)
    )
    return search.run(
        labels, graph, held_out, resolve_metric(metric), folds=folds, seed=seed
    )


class Search:
    """The models of a grid. One prepared graph serves all of them, on any labels."""

    def __init__(
        self,
        method: type[Propagation],
        grid: Mapping[str, Iterable[Any]] | None,
        options: Mapping[str, Any],
    ) -> None:
        if not (inspect.isclass(method) and issubclass(method, Propagation)):
            raise TypeError(
                f"select takes a method's class, such as TwoStepPropagate, got {method!r}. "
                "Pass its fixed arguments to select as keywords."
            )
        grid = method._default_grid if grid is None else grid
        axes = {name: _values(name, grid[name]) for name in grid if name not in options}
        self.method = method
        self.settings = [
            dict(zip(axes, values, strict=True))
            for values in itertools.product(*axes.values())
        ]
        self.models = [method(**setting, **options) for setting in self.settings]

    def read(
        self,
        y: Tensor,
        edge_index: Any,
        mask: Tensor | None,
        edge_weight: Tensor | None,
    ) -> tuple[Labels, Any]:
        if isinstance(edge_index, ShardedWalkOperator):
            raise TypeError(
                "select runs in one process. On shards, call the layer once for each setting."
            )
        return self.method._most_demanding(self.models)._read(
            y, edge_index, mask, edge_weight
        )

    @torch.no_grad()
    def run(
        self,
        labels: Labels,
        graph: Any,
        held_out: Labels | None,
        metric: Metric,
        *,
        folds: int = 3,
        seed: int = 0,
    ) -> Selection:
        import pandas

        splits, truth = _make_folds(
            labels, held_out, check_count("folds", folds, minimum=2), seed
        )
        scores: dict[int, float] = {}
        skipped: dict[int, str] = {}
        for position, result in self.method._sweep(self.models, splits, graph):
            if isinstance(result, UnusableSetting):
                skipped[position] = str(result)
                continue
            parts = [
                break_ties(part, train)
                for part, (train, _) in zip(result, splits, strict=True)
            ]
            scores[position] = float(metric(torch.cat(parts), truth))
            if scores[position] != scores[position]:
                raise ValueError(
                    "The metric returned NaN. Use one that is defined on these labels."
                )
        if not scores:
            raise UnusableSetting(f"No setting of the grid can run. {skipped[0]}")
        best = max(sorted(scores), key=scores.__getitem__)
        table = pandas.DataFrame(
            setting
            | {"score": scores.get(position), "skipped": skipped.get(position, "")}
            for position, setting in enumerate(self.settings)
        )
        return Selection(self.models[best], self.settings[best], scores[best], table)


def select_and_score(
    method: type[Propagation],
    y: Tensor,
    edge_index: Any,
    train: Tensor,
    val: Tensor | None,
    edge_weight: Tensor | None,
    options: Mapping[str, Any],
    metric: Metric,
    seed: int,
) -> tuple[Tensor, dict[str, Any]]:
    """The scores and parameters of the best setting, from one prepared graph."""
    search = Search(method, None, options)
    labels, graph = search.read(y, edge_index, train, edge_weight)
    model, params = search.models[0], search.settings[0]
    if len(search.models) > 1 and (val is not None or len(labels) > 1):
        held_out = (
            None if val is None else read_labels(y, val, multilabel=labels.multilabel)
        )
        best = search.run(labels, graph, held_out, metric, seed=seed)
        model, params = best.model, best.params
    return model._scores(labels, graph), params


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    listed = (
        list(values)
        if isinstance(values, Iterable) and not isinstance(values, str)
        else []
    )
    if not listed:
        raise ValueError(
            f"The grid needs a list of values for {name!r}, got {values!r}."
        )
    return listed


def _make_folds(
    labels: Labels, held_out: Labels | None, count: int, seed: int
) -> tuple[list[Fold], Tensor]:
    """The folds, and the true labels of their held-out nodes in the same order."""
    if held_out is not None:
        if torch.isin(held_out.index, labels.index).any():
            raise ValueError(
                "val_mask overlaps mask, so the score would reward memory. Make them disjoint."
            )
        pairs = [(labels, held_out)]
    elif len(labels) < 2:
        raise ValueError(
            "Cross-validation needs two labelled nodes. Pass val_mask, or skip select."
        )
    else:
        fold_of = labels.deal(count, seed)
        pairs = [
            (labels.subset(fold_of != f), labels.subset(fold_of == f))
            for f in fold_of.unique()
        ]
    if labels.multilabel:
        truth = torch.cat(
            [torch.where(held.target == 0.5, -1, held.target) for _, held in pairs]
        )
    else:
        truth = torch.cat([held.classes for _, held in pairs])
    return [(train, held.index) for train, held in pairs], truth
