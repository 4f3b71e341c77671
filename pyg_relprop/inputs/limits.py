"""Sizes that are refused before anything is allocated."""

import torch

from pyg_relprop.core.memory import check_fits
from pyg_relprop.core.memory import memory_limit as memory_limit
from pyg_relprop.linalg.assembly import MAX_NODES
from pyg_relprop.linalg.product import block_width, padded_width

MAX_CLASSES = 1_000_000
_BYTES_PER_NODE = 24  # While the row pointers are built.
_SOLVER_ARRAYS = 8
_IDLE_SCORES = 1 << 24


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


def check_class_gaps(classes: torch.Tensor, num_nodes: int) -> None:
    """Each id up to the highest gets a column of scores, whether or not it occurs."""
    width = int(classes.max()) + 1 if len(classes) else 0
    is_costly = width * num_nodes > _IDLE_SCORES and width > 1000
    if is_costly and width > 100 * (count := len(classes.unique())):
        raise ValueError(
            f"y holds class {width - 1:,}, but only {count:,} different classes, so "
            "nearly all columns of the scores would be empty. Number classes from 0 "
            "without gaps, as y.unique(return_inverse=True) does, and mark unknown "
            "labels with -1. If that many columns are meant, pass num_classes."
        )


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
