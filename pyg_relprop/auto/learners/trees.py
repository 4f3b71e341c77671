"""The one model on features that is no ridge regression: gradient-boosted trees."""

from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.budget import FREE_WORK, Budget
from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Fit, GatedLearner, Need, Source, State
from pyg_relprop.auto.stacking.stacker import lead_over_luck
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.preprocessing.tables import (
    SCREENED_ROWS,
    RawColumns,
    summarise_neighbours,
)
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record
from pyg_relprop.utils.torch_state import CPU

# Of more raw columns only the most telling are read, and a few leading directions of all
# stand in for them in the neighbours' summaries.
MOST_RAW, DIRECTIONS = 128, 16
# The work of one tree: a fixed part, and that for each cell it learns from and node it reads.
TREE_WORK, CELL_WORK, NODE_WORK = 3e6, 20, 150
LEAVES = 12  # At most 15, since a tree's leaves are the bits of an int16.
_THREADED_CELLS = 2_000_000  # On smaller tables, threads mostly wait for each other.
_LOWEST_BIT = np.array([max((n & -n).bit_length() - 1, 0) for n in range(1 << LEAVES)])


@record
class Forest:
    """The sum of some trees, evaluated as in QuickScorer (Lucchese et al. 2015).

    A row that goes right at a split rules out the leaves on its left. It ends in the
    leftmost leaf that remains.

    Attributes:
        column: ``[LEAVES - 1, trees]``. Past the table's width, gaps go left.
        threshold: The same shape. Higher values go right.
        ruled_out: The same shape, with a bit for each leaf.
        leaf_value: ``[trees, LEAVES]``.
    """

    column: np.ndarray
    threshold: np.ndarray
    ruled_out: np.ndarray
    leaf_value: np.ndarray

    @classmethod
    def of(cls, model: Any) -> "Forest":
        """Of a fitted ``HistGradientBoosting`` model with one output, without its intercept."""
        trees = [tree.nodes.tolist() for (tree,) in model._predictors]
        names = model._predictors[0][0].nodes.dtype.names
        splits = np.zeros((3, LEAVES - 1, len(trees)))
        leaf_value = np.zeros((len(trees), LEAVES))

        def visit(tree: int, place: int, first: int) -> int:
            """Numbers the leaves under a node from ``first``, and gives the next number."""
            node = dict(zip(names, trees[tree][place], strict=True))
            if node["is_leaf"]:
                leaf_value[tree, first] = node["value"]
                return first + 1
            middle = visit(tree, node["left"], first)
            shift = model.n_features_in_ * node["missing_go_to_left"]
            column, bits = node["feature_idx"] + shift, 2**middle - 2**first
            splits[:, middle - 1, tree] = column, node["num_threshold"], bits
            return visit(tree, node["right"], middle)

        for tree in range(len(trees)):
            visit(tree, 0, 0)
        column, threshold, bits = splits
        return cls(
            column.astype(np.int32), threshold, bits.astype(np.int16), leaf_value
        )

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """``columns`` comes from :func:`with_gaps_both_ways`."""
        gone = np.zeros((len(self.leaf_value), columns.shape[1]), np.int16)
        splits = zip(self.column, self.threshold, self.ruled_out, strict=True)
        for column, threshold, bits in splits:
            gone |= ~(columns[column] <= threshold[:, None]) * bits[:, None]
        leaves = _LOWEST_BIT[gone ^ ((1 << LEAVES) - 1)]
        return np.take_along_axis(self.leaf_value, leaves, axis=1).sum(0)


def with_gaps_both_ways(table: np.ndarray) -> np.ndarray:
    """``[2 * width, rows]``: each column with its gaps as NaN, and then as the least value."""
    columns = np.ascontiguousarray(table.T)
    return np.concatenate([columns, np.where(np.isnan(columns), -np.inf, columns)])


def boost(
    table: np.ndarray, y: np.ndarray, is_numeric: bool, trees: int, seed: int
) -> Forest | None:
    """For one column of labels, unless they are all alike."""
    from sklearn.ensemble import HistGradientBoostingClassifier as Classifier
    from sklearn.ensemble import HistGradientBoostingRegressor as Regressor

    if len(np.unique(y := y if is_numeric else y > 0.5)) < 2:
        return None
    table[:, np.isnan(table).all(0)] = 0  # scikit-learn cannot bin a column of gaps.
    model = (Regressor if is_numeric else Classifier)(
        max_iter=trees,
        max_leaf_nodes=LEAVES,
        min_samples_leaf=min(20, len(y) // 20 + 2),
        max_features=0.3,
        max_bins=63,
        l2_regularization=1,
        early_stopping=False,
        random_state=seed,
    )
    threads = torch.get_num_threads() if table.size > _THREADED_CELLS else 1
    with _thread_pools().limit(limits=threads, user_api="openmp"):
        return Forest.of(model.fit(table, y))


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    import_module("sklearn.ensemble")  # Only loaded libraries are found.
    return ThreadpoolController()


@record
class TreeTable:
    """The raw columns are those of the node type ``kind``, which has the most labels.

    If they are few, the neighbours' are summarised too, with the ``centre`` for gaps and
    in a ``unit`` that keeps any sum within float32.
    """

    kind: str
    centre: Tensor | None = None
    unit: Tensor | None = None

    @classmethod
    def fit(cls, inputs: Inputs) -> "TreeTable":
        blocks, labelled = inputs.description.blocks, inputs.labels.nodes.numbers.cpu()
        main = max(blocks, key=lambda own: int(torch.isin(labelled, own.nodes).sum()))
        table = cls(main.kind)
        raw, everyone = table.raw(inputs), inputs.graph.everyone.numbers
        if raw.width > MOST_RAW or len(blocks) > 1:
            return table
        some = everyone[:: max(len(everyone) // SCREENED_ROWS, 1)]
        cells = torch.from_numpy(raw.read(some, np.arange(raw.width)))
        centre = cells.nanmedian(0).values.nan_to_num()
        unit = (cells - centre).abs().nanmean(0)
        return cls(table.kind, centre, unit.where(unit > 0, 1))

    def raw(self, inputs: Inputs) -> RawColumns:
        description = inputs.description
        (block,) = (block for block in description.blocks if block.kind == self.kind)
        return RawColumns(block, description.has_features.cpu())

    def summaries(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        """Equally wide parts, and last the degrees of the nodes and of their neighbours."""
        graph, x = inputs.graph, _summarised(inputs, self)
        degrees = inputs.description.degrees
        is_raw, parts = self.centre is not None, []
        for side in graph.sides:
            statistics = ["mean", "max"] if is_raw and side is graph.links else ["mean"]
            parts += summarise_neighbours(nodes.rows(side), x, statistics)
        parts += [] if is_raw else [nodes.of_graph(x)]
        counts = nodes.of_predicted(degrees), graph.mean(degrees, nodes)
        return [*parts, torch.cat(counts, dim=1)]

    def read(self, inputs: Inputs, nodes: Nodes, columns: np.ndarray) -> np.ndarray:
        summaries = torch.cat(self.summaries(inputs, nodes), dim=1).cpu().numpy()
        return np.hstack([self.raw(inputs).read(nodes.numbers, columns), summaries])


@kept
def _summarised(inputs: Inputs, table: TreeTable) -> Tensor:
    embedded, raw = inputs.description.embedded, table.raw(inputs)
    if table.centre is None or table.unit is None:
        return embedded[:, -DIRECTIONS:].float().contiguous()
    everyone, columns = inputs.graph.everyone.numbers, np.arange(raw.width)
    out = torch.empty(len(everyone), raw.width, dtype=torch.float32)
    for part in row_chunks(len(out), CPU):
        cells = torch.from_numpy(raw.read(everyone[part], columns)) - table.centre
        out[part] = (cells / table.unit).nan_to_num().clamp(-1e12, 1e12)
    return out.to(embedded.device)


@record
class BoostedTrees(State):
    """The folds take turns among some groups. Each group has its raw ``columns``, and a
    forest for each column of labels that vary."""

    table: TreeTable
    columns: tuple[np.ndarray, ...]
    forests: tuple[tuple[Forest | None, ...], ...]
    is_merged: bool = False

    def merged(self) -> Self:
        return replace(self, is_merged=True)


@record
class Trees(GatedLearner):
    """A few columns and thresholds may decide, which distances in all columns blur.

    Attributes:
        most_groups: The folds of a group share a model, which hides the labels of them all.
        margin: In nats, for the quick test. From ``many_labels`` on, weak cuts can pay
            together, so the margin is given and not asked.
    """

    needs: ClassVar[Need] = Need.FEATURES
    source: ClassVar[Source] = Source.NEIGHBOURS

    trees: int = 80
    most_labels: int = 50_000
    most_groups: int = 5
    tested_columns: int = 32
    margin: float = 2.0
    many_labels: int = 250

    def cost(self, budget: Budget) -> float:
        columns = 1 if budget.columns == 2 else budget.columns
        summarised = budget.features if budget.features <= MOST_RAW else DIRECTIONS
        width = min(budget.features, MOST_RAW) + (budget.sides + 1) * summarised
        cells = min(budget.labels, self.most_labels) * width
        tree = TREE_WORK + CELL_WORK * cells + NODE_WORK * budget.predicted
        return min(budget.folds, self.most_groups) * columns * self.trees * tree

    def is_promising(self, inputs: FitInputs) -> bool:
        """Whether one cut gains more than the best of as many random ones would."""
        table, labels = TreeTable.fit(inputs), inputs.labels
        held, residuals = labels.held, inputs.residuals
        raw, (truth, given) = table.raw(inputs), labels.held_truth
        columns = raw.most_correlated(held.numbers, residuals, self.tested_columns)
        if inputs.target.is_numeric:
            variances = residuals.square().sum(0) / given.sum(0).clamp(min=1)
        else:
            variances = (truth - residuals) * (1 - truth + residuals)
        cells = table.read(inputs, held, columns)
        gain = _best_cut(cells, residuals.cpu(), (variances * given).cpu())
        if labels.folds.in_blocks:  # Related nodes share their errors, and their luck.
            sums = residuals.new_zeros(labels.num_folds, residuals.size(1))
            between = sums.index_add_(0, labels.held_fold, residuals).square().sum()
            gain /= max(float(between / (residuals.square().sum() + 1e-20)), 1)
        lead = lead_over_luck(gain, (raw.width + cells.shape[1]) * residuals.size(1))
        margin = (
            -self.margin if inputs.budget.labels >= self.many_labels else self.margin
        )
        return lead > margin + (self.cost(inputs.budget) / FREE_WORK) ** 1.5

    def fit(self, inputs: FitInputs) -> Fit:
        labels, target, table = inputs.labels, inputs.target, TreeTable.fit(inputs)
        groups = min(labels.num_folds, self.most_groups)
        used, raw = labels.sample(self.most_labels), table.raw(inputs)
        chosen, forests = [], []
        for group in stages(range(groups)):
            seen = used[(labels.visible[used, group::groups, 0] > 0).all(1)]
            nodes, truth = labels.nodes.subset(seen), labels.truth(seen)
            chosen.append(raw.most_correlated(nodes.numbers, truth.rows, MOST_RAW))
            cells = table.read(inputs, nodes, chosen[-1])
            by_column = (target.narrow(part).cpu().numpy().T for part in truth)
            columns = zip(*by_column, strict=True)
            forests.append(
                tuple(
                    boost(cells[given], y[given], target.is_numeric, self.trees, group)
                    for y, given in columns
                )
            )
        return Fit(BoostedTrees(table, tuple(chosen), tuple(forests)))

    def predict(self, state: BoostedTrees, inputs: Inputs, nodes: Nodes) -> Tensor:
        groups = len(state.forests)
        logits = np.zeros((len(nodes), groups, len(state.forests[0])), np.float32)
        for part, chunk in nodes.chunks():
            for group, forests in enumerate(state.forests):
                table = state.table.read(inputs, chunk, state.columns[group])
                cells = with_gaps_both_ways(table)
                for column, forest in enumerate(forests):
                    logits[part, group, column] = forest(cells) if forest else 0
        found = torch.from_numpy(logits).to(inputs.graph.device)
        if state.is_merged:
            return found.mean(1, keepdim=True)
        return found[:, torch.arange(inputs.labels.num_folds) % groups]


def _best_cut(rows: np.ndarray, residuals: Tensor, variances: Tensor) -> float:
    """By how many nats the best threshold on any column lowers the loss, to second order."""
    values, order = torch.from_numpy(rows).nan_to_num(torch.inf).sort(0)
    is_cut, best = values.diff(dim=0) > 0, 0.0
    for residual, variance in zip(residuals.T, variances.T, strict=True):
        sums, weights = residual[order].cumsum(0), variance[order].cumsum(0)
        below = sums.square() / (weights + 1)
        above = (sums[-1] - sums).square() / (weights[-1] - weights + 1)
        gains = (below + above - below[-1])[:-1][is_cut]
        best = max(best, float(gains.max()) / 2 if len(gains) else 0)
    return best
