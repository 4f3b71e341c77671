"""Choosing a method's parameters from training or validation labels."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels, concatenated
from pyg_relprop.core.problem import Metric, Outcome, Params, Problem
from pyg_relprop.folds.cross_validation import Pairs, stratified_folds
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.call import read_call
from pyg_relprop.inputs.graphs.links import GraphLike, Links
from pyg_relprop.inputs.labels.targets import no_labels_error
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.nn.base import FITS_ITS_GRAPH, Grid, Propagation
from pyg_relprop.nn.prediction import break_ties, decide
from pyg_relprop.operators.sharded import ShardedWalkOperator
from pyg_relprop.operators.walk import Walk
from pyg_relprop.selection.sampling import sample_classes
from pyg_relprop.selection.scoring import MetricLike, over_ranks, resolve_metric
from pyg_relprop.utils.checks import check_count
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.progress import showing
from pyg_relprop.utils.torch_state import untraced

if TYPE_CHECKING:
    import pandas

FOLDS = 3
CLOSE = 0.005  # A runner-up this close on a sample of the classes is tried on all.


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
    params: Params
    score: float
    table: "pandas.DataFrame"


@untraced
def select(
    method: type[Propagation],
    y: ArrayLike,
    edge_index: GraphLike,
    mask: ArrayLike | None = None,
    val_mask: ArrayLike | None = None,
    *,
    edge_weight: ArrayLike | None = None,
    grid: Mapping[str, Iterable[object]] | None = None,
    metric: MetricLike = "accuracy",
    folds: int = FOLDS,
    seed: int = 0,
    **options: Any,
) -> Selection:
    """Finds the best setting of a method. The first of equally good settings wins.

    Args:
        method: A method's class, such as ``TwoStepPropagate``.
        y: As for the method, like ``edge_index``, ``mask`` and ``edge_weight``.
        val_mask: Score on these nodes. Without it, cross-validate inside ``mask``,
            which shards cannot.
        grid: Values to try, by parameter name. By default the paper's.
        metric: The name of a function of ``pyg_relprop.evaluation``, a function of
            ``sklearn.metrics``, or your own ``(scores, y) -> float`` of the held-out
            nodes. Higher is better, unless its attribute ``lower_is_better`` is true.
        folds: The number of stratified folds. Their held-out scores are pooled.
        seed: The seed of the folds.
        **options: Fixed arguments of the method. They are left out of the grid. On
            large graphs, rough solves drop hopeless settings, unless ``tol`` is given.

    Example:
        >>> from pyg_relprop import TwoStepPropagate
        >>> path = torch.stack([torch.arange(11), torch.arange(1, 12)])
        >>> select(TwoStepPropagate, torch.arange(12) % 2, path).score
        1.0
    """
    import pandas

    if not (inspect.isclass(method) and issubclass(method, Propagation)):
        raise TypeError(
            f"select takes a method's class, such as TwoStepPropagate, got {method!r}. "
            "Pass its fixed arguments to select as keywords."
        )
    folds, chosen = check_count("folds", folds, minimum=2), resolve_metric(metric)
    given = (grid or {}).items()
    axes: Grid = {name: _values(name, v) for name, v in given if name not in options}
    first: dict[str, Any] = {name: values[0] for name, values in axes.items()}
    reader = method(**first, **options)
    if chosen.of_values != reader.regression and not chosen.is_users:
        raise ValueError(
            "The metrics r2, mae and rmse go with AutoPropagate and regression=True, and "
            "the others with classes. Change the metric or the method."
        )
    call = read_call(reader, y, edge_index, mask, edge_weight, val_mask)
    if val_mask is not None and call.validation is None:
        raise no_labels_error()
    if grid is None:
        axes = method.grid(call.labels, chosen.ranks_nodes)
    search = Search(method, axes, options, call.links)
    if isinstance(call.links, ShardedWalkOperator):
        if val_mask is None:
            raise TypeError("On shards, select cannot cross-validate. Pass val_mask.")
        call.links.ranks.agree("the grid or the metric", (search.settings, chosen.name))
        chosen = over_ranks(chosen, call.links.ranks)
    with showing(method.__name__, reader.progress):
        best = search.run(call.labels, call.validation, chosen, seed, folds)
    scores = {i: chosen.sign * score for i, score in search.scores.items()}
    table = pandas.DataFrame(
        setting | {"score": scores.get(i), "skipped": search.skipped.get(i, "")}
        for i, setting in enumerate(search.settings)
    )
    model, params = search.models[best], search.settings[best]
    return Selection(model, params, scores[best], table)


def select_and_score(
    method: type[Propagation], problem: Problem, options: Params, metric: Metric
) -> Outcome:
    """With the best setting of the default grid."""
    labels = problem.train
    grid = method.grid(labels, metric.ranks_nodes)
    search = Search(method, grid, options, problem.graph)
    if problem.is_inductive and search.models[0].is_transductive:
        raise UnusableSetting(FITS_ITS_GRAPH)
    best = search.choose(labels, problem.val, metric, problem.seed)
    model = search.models[best]

    def predict(other: Problem) -> Tensor:
        return model.score(other.train, method.prepare([model], other.graph))

    scores, size = model.score(labels, search.graph), model.count_parameters(labels)
    return Outcome(scores, predict, size, search.settings[best], search.settings)


class _Rough(NamedTuple):
    """What a rough solve of one setting gave."""

    position: int
    score: float
    unreached: float


class Search:
    """The models of a grid, on one prepared graph. ``options`` are fixed."""

    def __init__(
        self, method: type[Propagation], grid: Grid, options: Params, links: Links
    ) -> None:
        axes = {name: values for name, values in grid.items() if name not in options}
        self.settings = [
            dict(zip(axes, values, strict=True))
            for values in itertools.product(*axes.values())
        ]
        build: Callable[..., Propagation] = method
        self.models = [build(**setting, **options) for setting in self.settings]
        self._links, self.graph = links, method.prepare(self.models, links)
        self._rough: list[Propagation] = []
        tol = None if "tol" in (*axes, *options) else method.rough_tol(self.graph)
        if tol is not None and len(self.models) > 2:
            self._rough = [build(**row, **options, tol=tol) for row in self.settings]
        self._total = links.total if isinstance(links, Walk) else torch.clone
        self.scores: dict[int, float] = {}
        self.skipped: dict[int, str] = {}

    def choose(
        self, labels: Labels, val: Labels | None, metric: Metric, seed: int
    ) -> int:
        """As :meth:`run`, but the first model where there is nothing to choose by."""
        if len(self.models) == 1 or not (val or len(labels) > 1):
            return 0
        return self.run(labels, val or None, metric, seed, wants_score=False)

    @torch.no_grad()
    @recycling(is_long=True)
    def run(
        self,
        labels: Labels,
        val: Labels | None,
        metric: Metric,
        seed: int,
        folds: int = FOLDS,
        *,
        wants_score: bool = True,
    ) -> int:
        """The position of the best model."""
        pairs = (
            stratified_folds(labels, folds, seed) if val is None else [(labels, val)]
        )
        if not self._rough:
            self._solve(pairs, metric, range(len(self.models)))
        elif metric.is_users or not (sample := sample_classes(pairs, self._total)):
            self._run_hopeful(pairs, metric)
        else:
            finalists = self._finalists(sample, metric)
            if len(finalists) == 1 and not wants_score:
                return finalists[0]
            self._solve(pairs, metric, finalists)
        if not self.scores:
            raise UnusableSetting(f"No setting of the grid can run. {self.skipped[0]}")
        return max(sorted(self.scores), key=self.scores.__getitem__)

    def _solve(self, pairs: Pairs, metric: Metric, positions: Sequence[int]) -> None:
        for position, result in self._sweep(pairs, self.models, positions):
            self.scores[position] = self._measure(pairs, metric, result)

    def _finalists(self, sample: Pairs, metric: Metric) -> list[int]:
        """The best setting on a sample of the classes, and a close runner-up."""
        self._run_hopeful(sample, metric)
        scores, self.scores = self.scores, {}
        ranked = sorted(scores, key=lambda position: (-scores[position], position))
        finalists = [i for i in ranked[:2] if scores[i] >= scores[ranked[0]] - CLOSE]
        self.skipped = {
            position: "Dropped: it did not lead on a sample of the classes. Pass tol to "
            "solve every setting."
            for position in range(len(self.models))
            if position not in finalists
        }
        return finalists

    def _run_hopeful(self, pairs: Pairs, metric: Metric) -> None:
        """Solves exactly, in the order of the rough scores, while those could win."""
        rough = []
        for position, result in self._sweep(
            pairs, self._rough, range(len(self._rough))
        ):
            score = self._measure(pairs, metric, result)
            rough.append(_Rough(position, score, self._unreached(pairs, result)))
        rough.sort(key=lambda trial: (-trial.score, trial.position))
        cut_off = self._cut_off(pairs) if all(trial.unreached for trial in rough) else 0
        for position, score, unreached in rough:
            # A rough solve does not reach as far, and may yet get those nodes right.
            claim = score + (unreached - cut_off), -position
            if all(claim > (exact, -other) for other, exact in self.scores.items()):
                self._solve(pairs, metric, [position])
            else:
                self.skipped[position] = (
                    f"Dropped: a rough solve scored {score:.4f}, which does not beat "
                    "the best. Pass tol to solve every setting."
                )

    def _sweep(
        self, pairs: Pairs, models: list[Propagation], positions: Sequence[int]
    ) -> Iterator[tuple[int, list[Tensor]]]:
        """The held-out scores on each fold, of those models that can run."""
        wanted = [(train, held.index) for train, held in pairs]
        chosen = [models[position] for position in positions]
        for i, result in chosen[0].sweep(chosen, wanted, self.graph):
            if isinstance(result, UnusableSetting):
                self.skipped[positions[i]] = str(result)
            else:
                yield positions[i], result

    def _measure(self, pairs: Pairs, metric: Metric, result: list[Tensor]) -> float:
        parts = [
            break_ties(scores, train, self._total)
            for scores, (train, _) in zip(result, pairs, strict=True)
        ]
        truth = concatenated([held for _, held in pairs])
        if math.isnan(score := metric.measure(torch.cat(parts), truth)):
            raise ValueError(
                "The metric returned NaN. Use one that is defined on these labels."
            )
        return metric.sign * score

    def _unreached(self, pairs: Pairs, result: list[Tensor]) -> float:
        """The share of held-out nodes without evidence."""
        blank = decide(torch.cat(result), -1, pairs[0][0].multilabel) < 0
        counts = torch.stack([blank.sum(), torch.ones_like(blank).sum()])
        unreached, count = self._total(counts).cpu().tolist()
        return unreached / count

    def _cut_off(self, pairs: Pairs) -> float:
        """The share of held-out nodes in components without a label. Shards cannot tell."""
        if not isinstance(graph := self._links, Graph):
            return 0
        parts = [graph.reached_from(train.index)[held.index] for train, held in pairs]
        return int((~torch.cat(parts)).sum()) / sum(map(len, parts))


def _values(name: str, values: Iterable[object]) -> list[object]:
    if hasattr(values, "tolist"):  # The items of a tensor are no plain numbers.
        values = values.tolist()
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    if not (listed := list(values) if is_list else []):
        raise ValueError(
            f"The grid needs a list of values for {name!r}, got {values!r}."
        )
    return listed
