"""Refuses a fit that the memory at hand cannot hold, before the graph is built."""

import warnings
from dataclasses import replace

import torch

from pyg_relprop.auto.budget import FEWEST_OUTPUTS, Budget
from pyg_relprop.auto.structure import LinkSettings
from pyg_relprop.core import memory
from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.limits import walk_bytes
from pyg_relprop.linalg.product import block_width
from pyg_relprop.preprocessing.embedding import embedded_bytes, embedding_bytes
from pyg_relprop.utils.errors import name_method

_WORKING_ARRAYS, _WORKING_BLOCKS, _SCRATCH_BYTES = 4, 4, 1 << 27
_TOP_K_NODE_BYTES = 250


def check_memory(
    budget: Budget, labels: Labels, features: Features, graph: Graph
) -> None:
    """An error says what would fit instead."""
    nodes, columns = budget.nodes, budget.columns
    at_hand = memory.memory_limit(graph.device)
    scaling = embedding_bytes(features) if graph.device.type == "cpu" else 0
    need = _least_bytes(budget, graph, scaling)
    if need <= at_hand:
        outputs = FEWEST_OUTPUTS if budget.keeps_all_columns else 0
        if (ample := need + outputs * budget.array_bytes // 2) > at_hand:
            warnings.warn(
                f"AutoPropagate may run out of memory: it can take {ample / 1e9:,.1f} GB, "
                f"and {at_hand / 1e9:,.1f} GB are at hand. Free some memory.",
                stacklevel=2,
            )
        return

    without_features = _least_bytes(replace(budget, features=0), graph, 0)
    two_step = graph.building_bytes + walk_bytes(
        nodes, labels.num_classes, labels.dtype
    )
    others = {
        name_method("auto", "leaving out the features"): without_features,
        name_method("two-step", "TwoStepPropagate"): two_step,
    }
    fitting = [
        f"{method} ({v / 1e9:,.1f} GB)" for method, v in others.items() if v <= at_hand
    ]
    for fewer in (columns >> halvings for halvings in range(1, columns.bit_length())):
        if _least_bytes(replace(budget, columns=fewer), graph, scaling) <= at_hand:
            fitting += [f"{fewer:,} classes"] * (fewer > 1)
            break
    fix = f"What would fit: {', or '.join(fitting)}." if fitting else memory.USE_SHARDS
    what = f"The predictions for {nodes:,} nodes and {columns:,} classes"
    raise memory.too_large(what, need, graph.device, fix)


def _least_bytes(budget: Budget, graph: Graph, scaling: int) -> int:
    """What is held throughout, and the largest of the steps that follow each other."""
    width, array = budget.folds * budget.columns, budget.array_bytes
    links = budget.entries * (8 if graph.dtype is None else 20)
    embedded = embedded_bytes(budget.nodes, budget.features)
    if not budget.keeps_all_columns:
        # Only a CPU smooths the features in half precision.
        is_cpu = graph.device.type == "cpu"
        smoothed = embedded if is_cpu else 4 * budget.nodes * budget.features
        held = links + embedded + smoothed + _TOP_K_NODE_BYTES * budget.nodes
        return _SCRATCH_BYTES + max(graph.building_bytes, held + scaling)
    vectors = 4 * budget.nodes * LinkSettings.rank
    held = links + embedded + 2 * vectors
    spectrum = vectors * (LinkSettings.eigen_steps + 3) * budget.affords_spectrum
    blocks = _WORKING_BLOCKS * min(width, block_width(budget.nodes, torch.float32))
    walk = 4 * budget.nodes * width + 2 * array  # The front covers all node types.
    rounds = max(_WORKING_ARRAYS * array, walk) + 4 * budget.nodes * blocks
    rounds += FEWEST_OUTPUTS * array // 2
    largest = max(spectrum, scaling, rounds)
    return _SCRATCH_BYTES + max(graph.building_bytes, held + largest)
