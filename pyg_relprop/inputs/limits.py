"""Sizes that are refused before anything is allocated."""

import torch

from pyg_relprop.core.memory import check_fits
from pyg_relprop.core.memory import memory_limit as memory_limit
from pyg_relprop.linalg.assembly import MAX_NODES
from pyg_relprop.linalg.product import block_width, padded_width

MAX_CLASSES = 1_000_000
_BYTES_PER_NODE = 24  # While the row pointers are built.
_SOLVER_ARRAYS = 8


def walk_bytes(num_nodes: int, num_classes: int, dtype: torch.dtype) -> int:
    """About what one-step and two-step hold beside the graph: the scores and a block."""
    block = min(padded_width(num_classes), block_width(num_nodes, dtype))
    return num_nodes * (num_classes + _SOLVER_ARRAYS * block) * dtype.itemsize


def check_node_count(num_nodes: int, device: torch.device, ranks: int = 1) -> None:
    fix = "Number the nodes from 0 without gaps."
    if num_nodes > MAX_NODES:
        raise ValueError(
            f"At most {MAX_NODES:,} nodes are supported, got {num_nodes:,}. {fix}"
        )
    size = num_nodes * _BYTES_PER_NODE // ranks
    check_fits(f"A graph of {num_nodes:,} nodes", size, device, fix)


def check_score_size(
    num_nodes: int, num_classes: int, dtype: torch.dtype, device: torch.device
) -> None:
    check_fits(
        f"Scores for {num_nodes:,} nodes and {num_classes:,} classes",
        num_nodes * num_classes * dtype.itemsize,
        device,
        "Number the classes from 0 without gaps, merge rare ones, or spread the nodes "
        "over machines with ShardedWalkOperator.",
    )
