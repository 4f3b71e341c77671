"""The one model on features that is no ridge regression: gradient-boosted trees."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.inputs import FREE_WORK, FitInputs, Inputs, Size
from pyg_relprop.auto.learners.base import Fit, GatedLearner, Need, Source, State
from pyg_relprop.auto.learners.boosting import Forest, boost, with_gaps_both_ways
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
        table = cls(
            max(blocks, key=lambda b: int(torch.isin(labelled, b.nodes).sum())).kind
        )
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
        graph, x, degrees = (
            inputs.graph,
            _summarised(inputs, self),
            inputs.description.degrees,
        )
        is_raw, parts = self.centre is not None, []
        for side in graph.sides:
            statistics = ["mean", "max"] if is_raw and side is graph.links else ["mean"]
            parts += summarise_neighbours(nodes.rows(side), x, statistics)
        parts += [] if is_raw else [nodes.of_graph(x)]
        return [
            *parts,
            torch.cat([nodes.of_predicted(degrees), graph.mean(degrees, nodes)], 1),
        ]

    def read(self, inputs: Inputs, nodes: Nodes, columns: np.ndarray) -> np.ndarray:
        summaries = torch.cat(self.summaries(inputs, nodes), dim=1).cpu().numpy()
        return np.hstack([self.raw(inputs).read(nodes.numbers, columns), summaries])


@kept
def _summarised(inputs: Inputs, table: TreeTable) -> Tensor:
    embedded, raw = inputs.description.embedded, table.raw(inputs)
    if table.centre is None or table.unit is None:
        return embedded[:, -DIRECTIONS:].contiguous()
    everyone, columns = inputs.graph.everyone.numbers, np.arange(raw.width)
    out = torch.empty(len(everyone), raw.width, dtype=torch.float32)
    for part in row_chunks(len(out), CPU):
        cells = torch.from_numpy(raw.read(everyone[part], columns)) - table.centre
        out[part] = (cells / table.unit).nan_to_num().clamp(-1e12, 1e12)
    return out.to(embedded)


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

    def cost(self, size: Size) -> float:
        columns = 1 if size.columns == 2 else size.columns
        summarised = size.features if size.features <= MOST_RAW else DIRECTIONS
        width = min(size.features, MOST_RAW) + (size.sides + 1) * summarised
        cells = min(size.labels, self.most_labels) * width
        tree = TREE_WORK + CELL_WORK * cells + NODE_WORK * size.predicted
        return min(size.folds, self.most_groups) * columns * self.trees * tree

    def is_promising(self, inputs: FitInputs) -> bool:
        """Whether one cut gains more than the best of as many random ones would."""
        table, held, residuals = (
            TreeTable.fit(inputs),
            inputs.labels.held,
            inputs.residuals,
        )
        raw, (truth, given) = table.raw(inputs), inputs.labels.held_truth
        columns = raw.most_correlated(held.numbers, residuals, self.tested_columns)
        if inputs.target.is_numeric:
            variances = residuals.square().sum(0) / given.sum(0).clamp(min=1)
        else:
            variances = (truth - residuals) * (1 - truth + residuals)
        cells = table.read(inputs, held, columns)
        gain = _best_cut(cells, residuals.cpu(), (variances * given).cpu())
        lead = lead_over_luck(gain, (raw.width + cells.shape[1]) * residuals.size(1))
        margin = -self.margin if inputs.size.labels >= self.many_labels else self.margin
        return lead > margin + (self.cost(inputs.size) / FREE_WORK) ** 1.5

    def fit(self, inputs: FitInputs) -> Fit:
        labels, target, table = inputs.labels, inputs.target, TreeTable.fit(inputs)
        groups, used = (
            min(labels.num_folds, self.most_groups),
            labels.sample(self.most_labels),
        )
        chosen, forests = [], []
        for group in stages(range(groups)):
            seen = used[(labels.visible[used, group::groups, 0] > 0).all(1)]
            nodes, truth = labels.nodes.subset(seen), labels.truth(seen)
            chosen.append(
                table.raw(inputs).most_correlated(nodes.numbers, truth.rows, MOST_RAW)
            )
            cells = table.read(inputs, nodes, chosen[-1])
            columns = zip(
                *(target.narrow(part).cpu().numpy().T for part in truth), strict=True
            )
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
                cells = with_gaps_both_ways(
                    state.table.read(inputs, chunk, state.columns[group])
                )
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
