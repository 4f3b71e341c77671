"""The least memory that the method needs, and what to do if that is too much."""

from dataclasses import replace

import torch

from pyg_relprop.auto.features.embedding import embedding_bytes
from pyg_relprop.auto.size import Size
from pyg_relprop.auto.structure import EIGEN_STEPS, RANK
from pyg_relprop.inputs import limits
from pyg_relprop.inputs.graph import Graph
from pyg_relprop.inputs.question import Question
from pyg_relprop.linalg.product import block_width
from pyg_relprop.utils.errors import name_method

FEWEST_KEPT = 4  # With room for fewer kinds, the result would not be this method's.
_WORKING_ARRAYS = 4  # Beliefs, their excess, and what a reader holds.
_WORKING_BLOCKS = 4
_SCRATCH = 1 << 27


def spare_bytes(size: Size, question: Question, graph: Graph) -> int:
    """The memory beyond the least. Raises an error that says what would fit."""
    at_hand = limits.memory_limit(graph.device)
    scaling = embedding_bytes(question.features) if graph.device.type == "cpu" else 0
    need = _least_bytes(size, graph, scaling)
    if need <= at_hand:
        return at_hand - need

    labels = question.train
    others = {
        name_method("auto", "leaving out the features"): _least_bytes(
            replace(size, features=0), graph, 0
        ),
        name_method("two-step", "TwoStepPropagate"): graph.building_bytes
        + limits.walk_bytes(size.nodes, labels.num_classes, labels.dtype),
    }
    fitting = [f"{k} ({v / 1e9:,.1f} GB)" for k, v in others.items() if v <= at_hand]
    fewer = (
        size.columns >> halvings for halvings in range(1, size.columns.bit_length())
    )
    for columns in fewer:
        if _least_bytes(replace(size, columns=columns), graph, scaling) <= at_hand:
            fitting += [f"{columns:,} classes"] * (columns > 1)
            break
    fix = f"What would fit: {', or '.join(fitting)}." if fitting else limits.USE_SHARDS
    what = f"The evidence for {size.nodes:,} nodes and {size.columns:,} classes"
    raise limits.too_large(what, need, graph.device, fix)


def _least_bytes(size: Size, graph: Graph, scaling: int) -> int:
    """What is held throughout, and the largest of the steps that follow each other."""
    width = size.runs * size.columns
    links = size.entries * (8 if graph.dtype is None else 20)
    held = links + 4 * size.nodes * (2 * RANK + size.features)
    spectrum = 4 * size.nodes * RANK * (EIGEN_STEPS + 3)
    blocks = _WORKING_BLOCKS * min(width, block_width(size.nodes, torch.float32))
    walk = 4 * size.nodes * width + 2 * size.array  # The front covers all node types.
    rounds = max(_WORKING_ARRAYS * size.array, walk) + 4 * size.nodes * blocks
    rounds += FEWEST_KEPT * size.array // 2
    return _SCRATCH + max(graph.building_bytes, held + max(spectrum, scaling, rounds))
