"""The one model on features that is not linear in its weights: gradient-boosted trees."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.budget import FREE_WORK, GATED_WORK, Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import FEATURES_AROUND, Fit, Learner, Need, Predict
from pyg_relprop.auto.learners.boosting import SPLIT_LABELS, boost, boost_jointly
from pyg_relprop.auto.learners.forest import Forest, with_gaps_both_ways
from pyg_relprop.auto.stacking.stacker import lead_over_luck
from pyg_relprop.auto.targets import Truth
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.preprocessing.tables import (
    NARROW,
    SCREENED_ROWS,
    RawColumns,
    summarise_neighbours,
)
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record
from pyg_relprop.utils.torch_state import CPU

# The work of one tree: a fixed part, and that for each cell it learns from and node it reads.
TREE_WORK, CELL_WORK, NODE_WORK = 3e6, 20, 150
# A tree for all columns of labels also works on each label's entry in each of them.
JOINT_CELL_WORK, JOINT_NODE_WORK, ENTRY_WORK = 120, 500, 25
READING_WORK = 60  # For each cell of a node that is predicted.
TESTED_COLUMNS = 32


@record("tree table")
class TreeTable:
    """The raw columns are those of the node type ``kind``, which has the most labels.

    If they are few, the neighbours' are summarised too, with the ``centre`` for gaps and
    in a ``unit`` that keeps any sum within float32. Otherwise so many leading
    ``directions`` stand in for them.
    """

    kind: str
    centre: Tensor | None = None
    unit: Tensor | None = None
    directions: int = 16

    @classmethod
    def fit(cls, inputs: Inputs) -> "TreeTable":
        blocks, labelled = inputs.description.blocks, inputs.labels.nodes.numbers.cpu()
        counts = [int(torch.isin(labelled, block.nodes).sum()) for block in blocks]
        main = blocks[counts.index(max(counts))]
        raw = RawColumns(main, inputs.description.has_features.cpu())
        if raw.width > NARROW or len(blocks) > 1:
            return cls(main.kind)
        everyone = inputs.graph.everyone.numbers
        some = everyone[:: max(len(everyone) // SCREENED_ROWS, 1)]
        cells = torch.from_numpy(raw.read(some, np.arange(raw.width)))
        centre = cells.nanmedian(0).values.nan_to_num()
        unit = (cells - centre).abs().nanmean(0)
        return cls(main.kind, centre, unit.where(unit > 0, 1))


class TableReader:
    """The cells of a ``table`` on one graph."""

    def __init__(self, table: TreeTable, description: Description) -> None:
        (block,) = (block for block in description.blocks if block.kind == table.kind)
        self.raw = RawColumns(block, description.has_features.cpu())
        self.table, self._description = table, description

    @cached_property
    def _x(self) -> Tensor:
        """What is summarised, for all nodes."""
        table, description, raw = self.table, self._description, self.raw
        if table.centre is None or table.unit is None:
            return description.embedded[:, -table.directions :].float().contiguous()
        everyone, columns = description.graph.everyone.numbers, np.arange(raw.width)
        x = torch.empty(len(everyone), raw.width, dtype=torch.float32)
        for part in row_chunks(len(x), CPU):
            cells = torch.from_numpy(raw.read(everyone[part], columns)) - table.centre
            x[part] = (cells / table.unit).nan_to_num().clamp(-1e12, 1e12)
        return x.to(everyone.device)

    def summaries(self, nodes: Nodes) -> list[Tensor]:
        """Equally wide parts, and last the degrees of the nodes and of their neighbours."""
        graph, degrees = self._description.graph, self._description.degrees
        is_raw, parts = self.table.centre is not None, []
        for side in graph.sides:
            statistics = ["mean", "max"] if is_raw and side is graph.links else ["mean"]
            parts += summarise_neighbours(nodes.rows(side), self._x, statistics)
        parts += [] if is_raw else [nodes.of_graph(self._x)]
        counts = nodes.of_predicted(degrees), graph.mean(degrees, nodes)
        return [*parts, torch.cat(counts, dim=1)]


@record("trees")
class Trees(Learner):
    """A few columns and thresholds may decide, which distances in all columns blur.

    Attributes:
        most_groups: The folds of a group share a model, which hides the labels of them all.
            Each has its raw ``columns``, and a forest for each column of labels that vary.
        most_separate: More columns of labels share one forest, with half as many ``trees``.
            So do fewer, where a forest for each would take too long.
        margin: In nats, for the quick test. From ``many_labels`` on, weak cuts can pay
            together, so the margin is given and not asked.
    """

    is_gated = True

    reads_neighbours: bool = True
    trees: int = 80
    most_labels: int = 50_000
    most_groups: int = 5
    most_separate: int = 8
    margin: float = 2.0
    many_labels: int = 250
    table: TreeTable | None = None
    columns: tuple[np.ndarray, ...] = ()
    forests: tuple[tuple[Forest | None, ...], ...] = ()

    @property
    def needs(self) -> Need:
        return FEATURES_AROUND if self.reads_neighbours else Need.FEATURES

    def cost(self, budget: Budget) -> float:
        return self._work(budget, self._is_joint(budget))

    def _is_joint(self, budget: Budget) -> bool:
        is_slow = self._work(budget, is_joint=False) > GATED_WORK
        return is_slow or budget.columns > self.most_separate

    def _work(self, budget: Budget, is_joint: bool) -> float:
        columns = 1 if budget.columns == 2 else budget.columns
        is_narrow = budget.features <= NARROW
        summarised = budget.features if is_narrow else TreeTable.directions
        summaries = (budget.sides + 1) * summarised * self.reads_neighbours
        width = min(budget.features, NARROW) + summaries
        labels, nodes = min(budget.labels, self.most_labels), budget.predicted
        work = columns * (TREE_WORK + CELL_WORK * labels * width + NODE_WORK * nodes)
        if is_joint:
            splits = TREE_WORK + JOINT_CELL_WORK * min(labels, SPLIT_LABELS) * width
            leaves = ENTRY_WORK * labels * columns + (JOINT_NODE_WORK + columns) * nodes
            work = (splits + leaves) / 2
        groups = min(budget.folds, self.most_groups)
        return groups * self.trees * work + READING_WORK * nodes * width

    def is_promising(self, inputs: Inputs) -> bool:
        """Whether one cut gains more than the best of as many random ones would."""
        reader = TableReader(TreeTable.fit(inputs), inputs.description)
        labels = inputs.labels
        residuals, (truth, given) = inputs.last.residuals, labels.held_truth
        nodes = labels.held.numbers
        columns = reader.raw.most_correlated(nodes, residuals, TESTED_COLUMNS)
        if inputs.target.is_numeric:
            variances = residuals.square().sum(0) / given.sum(0).clamp(min=1)
        else:
            variances = (truth - residuals) * (1 - truth + residuals)
        (cells,) = self._read(reader, labels.held, columns)
        gain = _best_cut(cells, residuals.cpu(), (variances * given).cpu())
        if labels.folds.in_blocks:  # Related nodes share their errors, and their luck.
            sums = residuals.new_zeros(labels.num_folds, residuals.size(1))
            between = sums.index_add_(0, labels.held_fold, residuals).square().sum()
            gain /= max(float(between / (residuals.square().sum() + 1e-20)), 1)
        lead = lead_over_luck(gain, (reader.raw.width + cells.shape[1]) * truth.size(1))
        margin = -self.margin if len(labels.all) >= self.many_labels else self.margin
        return lead > margin + (self.cost(inputs.budget) / FREE_WORK) ** 1.5

    def fit(self, inputs: Inputs) -> Fit:
        labels = inputs.labels
        reader = TableReader(table := TreeTable.fit(inputs), inputs.description)
        groups = min(labels.num_folds, self.most_groups)
        used = labels.sample(self.most_labels)
        chosen, forests = [], []
        for group in stages(range(groups)):
            seen = used[(labels.visible[used, group::groups, 0] > 0).all(1)]
            nodes, truth = labels.nodes.subset(seen), labels.truth(seen)
            chosen.append(reader.raw.most_correlated(nodes.numbers, truth.rows, NARROW))
            (cells,) = self._read(reader, nodes, chosen[-1])
            forests.append(self._forests(cells, truth, inputs, group))
        fitted = replace(self, table=table, columns=(*chosen,), forests=(*forests,))
        group_of = torch.arange(labels.num_folds) % groups
        return Fit(fitted, lambda nodes: fitted._logits(reader, nodes)[:, group_of])

    def predictor(self, inputs: Inputs) -> Predict:
        assert self.table is not None
        reader = TableReader(self.table, inputs.description)
        folds = inputs.labels.num_folds
        return lambda nodes: (
            self._logits(reader, nodes).mean(1, True).repeat(1, folds, 1)
        )

    def _read(
        self, reader: TableReader, nodes: Nodes, *columns: np.ndarray
    ) -> list[np.ndarray]:
        """A table for each choice of raw ``columns``."""
        summaries = reader.summaries(nodes) if self.reads_neighbours else []
        around = [part.cpu().numpy() for part in summaries]
        return [
            np.hstack([reader.raw.read(nodes.numbers, some), *around])
            for some in columns
        ]

    def _forests(
        self, cells: np.ndarray, truth: Truth, inputs: Inputs, seed: int
    ) -> tuple[Forest | None, ...]:
        target = inputs.target
        if self._is_joint(inputs.budget):
            return (boost_jointly(cells, truth, target, self.trees // 2, seed),)
        values, are_known = (target.narrow(part).cpu().numpy().T for part in truth)
        return tuple(
            boost(cells[rows], y[rows], target.is_numeric, self.trees, seed)
            for y, rows in zip(values, are_known, strict=True)
        )

    def _logits(self, reader: TableReader, nodes: Nodes) -> Tensor:
        """``[nodes, groups, columns]``."""
        first = self.forests[0]
        outputs = first[0].leaf_value[0, 0].size if first[0] else 1
        shape = len(nodes), len(self.forests), len(first), outputs
        logits = np.zeros(shape, np.float32)
        for part, chunk in nodes.chunks():
            tables = self._read(reader, chunk, *self.columns)
            for group, (forests, table) in enumerate(
                zip(self.forests, tables, strict=True)
            ):
                cells = with_gaps_both_ways(table)
                for column, forest in enumerate(forests):
                    logits[part, group, column] = forest(cells) if forest else 0
        return torch.from_numpy(logits).flatten(2).to(nodes.numbers.device)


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
