"""Decides what is computed, from the sizes of the problem alone.

The memory at hand only refuses or warns, so one seed gives one answer on every machine.
"""

import warnings
from collections.abc import Mapping, Set
from dataclasses import dataclass, replace

import torch

from pyg_relprop.auto.inputs import Size
from pyg_relprop.auto.learners.base import GatedLearner, Learner, Need
from pyg_relprop.auto.structure import EIGEN_STEPS, RANK
from pyg_relprop.core import memory
from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.folds.stratified import Cut, Folds
from pyg_relprop.inputs.limits import walk_bytes
from pyg_relprop.linalg.product import block_width
from pyg_relprop.preprocessing.embedding import (
    embedded_bytes,
    embedding_bytes,
    embedding_width,
)
from pyg_relprop.utils.errors import name_method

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

LATER_ROUNDS = 3  # A fourth adds nothing.
STREAMED_ROUNDS = 5  # These reach only one step further each.
FEW_HIDDEN = 0.05  # So few more labels would hardly change a prediction.
GATED_WORK = 8e10  # Half a minute on two cores, for a learner that has passed its test.
# Up to both sizes, the screening sample is all nodes. Past them, it has so many.
CHEAP_NODES, CHEAP_PASS, SAMPLED_NODES = 50_000, 2e8, 2000
# A learner must gain this share of the stake, or about 0.05 points, where passes are
# expensive. A price of so few nats is not asked at all.
PRICE, WAIVED = 0.002, 0.05
LARGE_PRICE = 0.01  # Or about 0.25 points, for a new learner on a large graph.
# The outputs for all nodes, in half precision. With fewer, it would be another method.
FEWEST_OUTPUTS, OUTPUT_BYTES = 4, 6 << 30
STREAMED_OUTPUTS = 8  # Each covers a slab of nodes.
TINY_NODES, TINY_ENTRIES = 4000, 500_000
_WORKING_ARRAYS, _WORKING_BLOCKS, _SCRATCH_BYTES = 4, 4, 1 << 27
_STREAMED_NODE_BYTES = 250


@dataclass(frozen=True)
class Plan:
    """The labels are cut into ``parts``. The screening sample has ``sampled`` nodes beside
    the held ones. A ``wider`` plan holds out more labels, in more folds."""

    size: Size
    parts: int
    sampled: int
    wider: "Plan | None"

    def includes(self, learner: Learner) -> bool:
        size, rounds = self.size, LATER_ROUNDS if learner.is_renewed else 1
        is_gated = isinstance(learner, GatedLearner)
        most = GATED_WORK if is_gated else size.allowance / rounds
        lacking = Need.SPECTRUM if size.is_large else Need.NOTHING
        lacking |= Need.ALL_SCORES if size.is_streamed else Need.NOTHING
        is_possible = learner.applies(size) and not learner.needs & lacking
        return is_possible and learner.cost(size) <= most

    @property
    def later_rounds(self) -> int:
        return STREAMED_ROUNDS if self.size.is_streamed else LATER_ROUNDS

    def cut(self, seed: int) -> Cut:
        size = self.size
        has_room = self.parts >= FEWEST_POOLED_PARTS and size.nodes > CHEAP_NODES
        return Cut(self.parts, size.folds, seed, size.folds == 1 and has_room)

    def keeps_fold(self, folds: Folds) -> bool:
        """Whether the fit's own predictions serve, in place of a pass with all labels."""
        is_single = self.size.folds == 1 and not folds.in_blocks
        hides_few = float(folds.hidden.float().mean()) <= FEW_HIDDEN
        return is_single and hides_few and self.size.expense == 1

    def learner_to_drop(
        self, wald: Mapping[str, float], stake: float, new: Set[str]
    ) -> str | None:
        """The most useless one, if it is not worth predicting all nodes with. The ``new``
        ones have yet to do that."""
        usual = self.size.expense * PRICE
        of_new = LARGE_PRICE if self.size.is_large else usual
        prices = dict.fromkeys(wald, usual) | dict.fromkeys(new, of_new)
        surplus = {name: own - prices[name] * stake for name, own in wald.items()}
        name = min(surplus, key=surplus.__getitem__)
        is_idle = surplus[name] < -WAIVED
        is_crowded = len(wald) > _most_outputs(self.size)
        return name if len(wald) > 1 and (is_idle or is_crowded) else None


def make_plan(labels: Labels, features: Features, graph: Graph, columns: int) -> Plan:
    """Refuses what cannot fit before the graph is built."""
    parts, folds = _parts_and_folds(len(labels), graph.num_nodes, columns)
    size = check_memory(labels, features, graph, columns, folds)
    size = replace(
        size,
        entries=graph.undirected.num_entries,
        sides=1 if size.is_streamed else 1 + 2 * graph.is_directed,
    )
    wider = replace(size, folds=min(parts, MOST_HELD * parts // len(labels)))
    can_hold_more = 2 * wider.folds > 3 * folds and _is_cheap(wider)

    def plan(size: Size, wider: Plan | None) -> Plan:
        sampled = size.predicted if _is_cheap(size) else SAMPLED_NODES
        return Plan(size, parts, sampled, wider)

    return plan(size, plan(wider, None) if can_hold_more else None)


def is_tiny(graph: Graph) -> bool:
    """Whether a second thread would gain little, and on a busy machine cost much."""
    return graph.num_nodes <= TINY_NODES and graph.most_entries <= TINY_ENTRIES


def _is_cheap(size: Size) -> bool:
    return size.nodes <= CHEAP_NODES and size.passes(1) <= CHEAP_PASS


def _most_outputs(size: Size) -> int:
    if size.is_streamed:
        return STREAMED_OUTPUTS
    return max(2 * OUTPUT_BYTES // size.array_bytes, FEWEST_OUTPUTS)


def _parts_and_folds(labels: int, nodes: int, columns: int) -> tuple[int, int]:
    affordable = max(1, ENTRY_BUDGET // (nodes * columns))
    parts = min(COLUMN_BUDGET // columns, affordable)
    parts = min(max(parts, FEWEST_PARTS), MOST_PARTS, labels)
    enough = min(max(HELD_ENTRIES // columns, ENOUGH_HELD // 2), ENOUGH_HELD)
    enough = min(enough, max(MOST_HELD_ENTRIES // columns, 1))
    parts = max(parts, labels // enough)
    return parts, min(max(1, round(enough * parts / labels)), parts, affordable)


def check_memory(
    labels: Labels, features: Features, graph: Graph, columns: int, folds: int
) -> Size:
    """Gives the size as far as it is known. An error says what would fit instead."""
    nodes, one_type = graph.num_nodes, graph.labelled_type
    predicted = nodes if one_type is None else len(one_type)
    width = embedding_width(features)
    entries = graph.most_entries
    size = Size(nodes, predicted, entries, 1, len(labels), folds, columns, width)
    is_numeric, are_classes = isinstance(labels, Values), not labels.multilabel
    size = replace(size, is_numeric=is_numeric, are_classes=are_classes)
    at_hand = memory.memory_limit(graph.device)
    scaling = embedding_bytes(features) if graph.device.type == "cpu" else 0
    need = _least_bytes(size, graph, scaling)
    if need <= at_hand:
        outputs = 0 if size.is_streamed else FEWEST_OUTPUTS
        if (ample := need + outputs * size.array_bytes // 2) > at_hand:
            warnings.warn(
                f"AutoPropagate may run out of memory: it can take {ample / 1e9:,.1f} GB, "
                f"and {at_hand / 1e9:,.1f} GB are at hand. Free some memory.",
                stacklevel=2,
            )
        return size

    others = {
        name_method("auto", "leaving out the features"): _least_bytes(
            replace(size, features=0), graph, 0
        ),
        name_method("two-step", "TwoStepPropagate"): graph.building_bytes
        + walk_bytes(nodes, labels.num_classes, labels.dtype),
    }
    fitting = [f"{k} ({v / 1e9:,.1f} GB)" for k, v in others.items() if v <= at_hand]
    for fewer in (columns >> halvings for halvings in range(1, columns.bit_length())):
        if _least_bytes(replace(size, columns=fewer), graph, scaling) <= at_hand:
            fitting += [f"{fewer:,} classes"] * (fewer > 1)
            break
    fix = f"What would fit: {', or '.join(fitting)}." if fitting else memory.USE_SHARDS
    what = f"The predictions for {nodes:,} nodes and {columns:,} classes"
    raise memory.too_large(what, need, graph.device, fix)


def _least_bytes(size: Size, graph: Graph, scaling: int) -> int:
    """What is held throughout, and the largest of the steps that follow each other."""
    width, array = size.folds * size.columns, size.array_bytes
    links = size.entries * (8 if graph.dtype is None else 20)
    embedded = embedded_bytes(size.nodes, size.features)
    if size.is_streamed:  # The features, their smoothed copy and a few columns.
        held = links + 2 * embedded + _STREAMED_NODE_BYTES * size.nodes
        return _SCRATCH_BYTES + max(graph.building_bytes, held + scaling)
    held = links + embedded + 8 * size.nodes * RANK
    spectrum = 0 if size.is_large else 4 * size.nodes * RANK * (EIGEN_STEPS + 3)
    blocks = _WORKING_BLOCKS * min(width, block_width(size.nodes, torch.float32))
    walk = 4 * size.nodes * width + 2 * array  # The front covers all node types.
    rounds = max(_WORKING_ARRAYS * array, walk) + 4 * size.nodes * blocks
    rounds += FEWEST_OUTPUTS * array // 2
    largest = max(spectrum, scaling, rounds)
    return _SCRATCH_BYTES + max(graph.building_bytes, held + largest)
