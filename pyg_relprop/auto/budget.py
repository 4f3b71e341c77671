"""Turns the sizes of a problem into the numbers that bound the work of a fit.

Neither a clock nor the memory at hand has a say, so a busy or small machine fits the same model.
"""

from dataclasses import dataclass, replace

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.folds.stratified import Cut, Folds
from pyg_relprop.linalg.product import padded_width
from pyg_relprop.preprocessing.embedding import MOST_RANK, embedding_width

# Work is counted in the multiplications of a sparse product.
_ROW_WORK = 8  # Writing and scaling a row takes as long as reading this many entries.
_DENSE_SPEED = 16  # Dense products multiply and add this much faster than sparse ones.
# Trying one learner may take a few seconds on two cores, or this many passes.
FREE_WORK, MOST_PASSES = 1.2e10, 12
GATED_WORK = 8e10  # Half a minute on two cores, for a learner that has passed its test.

# The labels are cut into parts, of which each fold hides one. More parts hide fewer
# labels at a time, and each fold costs as much as the first.
FEWEST_PARTS, MOST_PARTS = 5, 20
FEWEST_POOLED_PARTS = 8  # A pool hides two.
COLUMN_BUDGET = 200  # Folds times columns.
ENTRY_BUDGET = 1 << 26  # Nodes times folds times columns: 256 MB an array.
ENOUGH_HELD = 4000  # More would hardly change the stacker's few weights.
MOST_HELD = 16_000  # For a learner that learns much more than a weight from them.
# With many columns a node tells more, so half as many do, and with hundreds still fewer.
HELD_ENTRIES, MOST_HELD_ENTRIES = 40_000, 1_000_000
# Where passes are expensive, such a share of the nodes or labels is not worth its own.
SMALL_SHARE = 0.05
MANY_LABELS = 1000  # They can teach more than a few weights.
ENOUGH_A_CLASS = 20

# Up to both sizes, the screening sample is all nodes. Past them, it has so many.
CHEAP_NODES, CHEAP_PASS, SAMPLED_NODES = 50_000, 2e8, 2000
TINY_CELLS, TINY_ENTRIES = 1_100_000, 500_000
# From so many nodes with features, dense work on each counts as much as the links.
MANY_NODES = 500_000
MANY_CLASSES, TOP_K = 100, 8  # Of so many classes, each of those nodes keeps a few.
KERNEL_LABELS = 32_768  # A kernel through landmarks gains nothing from more.

# A fourth round adds nothing, unless each reaches only one step further.
ROUNDS, ROUNDS_OF_ONE_STEP = 3, 5
# A learner must lower the loss by a share: about 0.05 points where passes are expensive,
# and 0.25 points at the high price.
PRICE, HIGH_PRICE = 0.002, 0.01
# The outputs for all nodes, in half precision. With fewer, it would be another method.
FEWEST_OUTPUTS, OUTPUT_BYTES = 4, 6 << 30
OUTPUTS_BY_SLAB = 8


@dataclass(frozen=True)
class Budget:
    """Counts that are known before anything is fitted, and the numbers that follow.

    Attributes:
        predicted: The nodes of the labelled type.
        entries: Those of the undirected adjacency matrix.
        sides: 3 if the links have directions, and else 1.
        parts: Of the labels. Each of the ``folds`` hides one.
        columns: The classes, tasks or values.
        features: The directions of the embedding.
        are_classes: The columns exclude each other.
    """

    nodes: int
    predicted: int
    entries: int
    sides: int
    labels: int
    parts: int
    folds: int
    columns: int
    features: int
    are_classes: bool

    @classmethod
    def before_building(
        cls, labels: Labels, features: Features, graph: Graph, columns: int
    ) -> "Budget":
        """With a bound on the entries, and without directions."""
        nodes, one_type = graph.num_nodes, graph.labelled_type
        return cls(
            nodes,
            nodes if one_type is None else len(one_type),
            graph.most_entries,
            1,
            len(labels),
            *_parts_and_folds(max(len(labels), 1), nodes, columns),
            columns,
            embedding_width(features),
            not labels.multilabel,
        )

    def with_links(self, graph: Graph) -> "Budget":
        entries = graph.undirected.num_entries
        budget = replace(self, entries=entries, sides=1 + 2 * graph.is_directed)
        # The kernel on a node's context learns from held-out labels alone.
        wider = replace(
            budget, folds=min(self.parts, MOST_HELD * self.parts // self.labels)
        )
        has_context = self.features > 0 and self.predicted == self.nodes
        is_worth = has_context and 2 * wider.folds > 3 * self.folds and wider._is_cheap
        return wider if is_worth else budget

    @property
    def _is_cheap(self) -> bool:
        return self.nodes <= CHEAP_NODES and self.passes(1) <= CHEAP_PASS

    @property
    def _has_many_nodes(self) -> bool:
        return self.features > 0 and self.predicted >= MANY_NODES

    @property
    def is_tiny(self) -> bool:
        """Whether a second thread would gain little, and on a busy machine cost much."""
        width = MOST_RANK if self.features else self.folds * self.columns
        return self.nodes * width <= TINY_CELLS and self.entries <= TINY_ENTRIES

    @property
    def scarcity(self) -> float:
        """From 1 with up to two labels a class, down to 0 where they speak for themselves."""
        is_scarce = self.are_classes and self.labels < ENOUGH_A_CLASS * self.columns
        return min(2 * self.columns / max(self.labels, 1), 1) * is_scarce

    @property
    def remote_share(self) -> float:
        """About the share of the nodes that are more than two steps from every label."""
        return max(1 - self.labels * self.entries**2 / self.nodes**3, 0)

    @property
    def top_k(self) -> int:
        """The columns that a node hands to the next round. With fewer than all, nodes are
        predicted a slab at a time, so that no array holds every column of every node."""
        is_wide = self.are_classes and self.columns >= MANY_CLASSES and self.folds == 1
        return TOP_K if self._has_many_nodes and is_wide else self.columns

    @property
    def keeps_all_columns(self) -> bool:
        return self.top_k >= self.columns

    @property
    def affords_spectrum(self) -> bool:
        return not self._has_many_nodes

    @property
    def affords_kernels(self) -> bool:
        """Otherwise linear models start, and the kernels are tried after the rounds."""
        return self.labels <= KERNEL_LABELS and not self._has_many_nodes

    @property
    def rounds(self) -> int:
        return ROUNDS if self.keeps_all_columns else ROUNDS_OF_ONE_STEP

    @property
    def sampled(self) -> int:
        """The nodes of the screening sample, beside the held-out ones."""
        return self.predicted if self._is_cheap else SAMPLED_NODES

    @property
    def allowance(self) -> float:
        """The most work that one learner may cost."""
        return max(FREE_WORK, self.passes(MOST_PASSES))

    @property
    def graph_cost_share(self) -> float:
        """From 0 where passes over the links are all but free, to 1."""
        return self.passes(MOST_PASSES) / self.allowance

    @property
    def least_share(self) -> float:
        """Of the nodes without any label nearby. Fewer other nodes share their stack."""
        return self.graph_cost_share * SMALL_SHARE

    @property
    def most_outputs(self) -> int:
        if not self.keeps_all_columns:
            return OUTPUTS_BY_SLAB
        return max(2 * OUTPUT_BYTES // self.array_bytes, FEWEST_OUTPUTS)

    @property
    def array_bytes(self) -> int:
        """Of one ``[predicted, folds, columns]``."""
        return 4 * self.predicted * self.folds * self.columns

    @property
    def labelled_share(self) -> float:
        """About the share of the links that start at a labelled node."""
        return self.labels / self.predicted

    def passes(self, count: float, share: float = 1, width: int | None = None) -> float:
        """The work of products with a ``share`` of the links, by default for all folds."""
        narrowed = self.folds * (1 if self.columns == 2 else self.columns)
        width = max(padded_width(narrowed if width is None else width), 4)
        return count * (share * self.entries + _ROW_WORK * self.nodes) * width

    def dense(self, multiplications: float) -> float:
        return multiplications / _DENSE_SPEED

    def cut(self, seed: int) -> Cut:
        has_room = self.parts >= FEWEST_POOLED_PARTS and self.nodes > CHEAP_NODES
        return Cut(self.parts, self.folds, seed, self.folds == 1 and has_room)

    def keeps_fold(self, folds: Folds) -> bool:
        """Whether the fit's own predictions serve, in place of a pass with all labels."""
        is_single = self.folds == 1 and not folds.in_blocks
        hides_few = float(folds.hidden.float().mean()) <= SMALL_SHARE
        return is_single and hides_few and self.graph_cost_share == 1

    def price(self, is_new: bool) -> float:
        """The share of the loss that a learner must gain, to predict all nodes."""
        is_high = is_new and self._has_many_nodes
        return HIGH_PRICE if is_high else self.graph_cost_share * PRICE


def _parts_and_folds(labels: int, nodes: int, columns: int) -> tuple[int, int]:
    affordable = max(1, ENTRY_BUDGET // (nodes * columns))
    parts = min(COLUMN_BUDGET // columns, affordable)
    parts = min(max(parts, FEWEST_PARTS), MOST_PARTS, labels)
    enough = min(max(HELD_ENTRIES // columns, ENOUGH_HELD // 2), ENOUGH_HELD)
    enough = min(enough, max(MOST_HELD_ENTRIES // columns, 1))
    parts = max(parts, labels // enough)
    return parts, min(max(1, round(enough * parts / labels)), parts, affordable)
