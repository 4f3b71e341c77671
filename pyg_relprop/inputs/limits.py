"""Sizes that are refused before anything is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from pyg_relprop.linalg.assembly import MAX_NODES
from pyg_relprop.linalg.product import block_width, padded_width
from pyg_relprop.utils.errors import UnusableSetting

MAX_CLASSES = 1_000_000
_BYTES_PER_NODE = 24  # While the row pointers are built.
_SOLVER_ARRAYS = 8
USE_SHARDS = (
    "Use a larger machine, or spread the nodes over several with ShardedWalkOperator."
)
_SURELY_FITS = 1 << 27
_CONTAINER_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")


def memory_limit(device: torch.device) -> int:
    """The most bytes that this process could hold on the device, beside what it holds."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(
            device
        )
        return torch.cuda.mem_get_info(device)[0] + cached
    process = psutil.Process()
    held, limits = process.memory_info(), [psutil.virtual_memory().total]
    if sys.platform != "linux":
        return limits[0] - held.rss
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # Absent, or "max".
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    free = min(limits) - (held.rss - held.shared)  # Mapped files can be dropped.
    addresses = process.rlimit(psutil.RLIMIT_AS)[0]
    return max(min(free, addresses - held.vms) if addresses > 0 else free, 0)


def fits(size: int, device: torch.device) -> bool:
    return size <= _SURELY_FITS or size <= memory_limit(device)


def too_large(what: str, size: int, device: torch.device, fix: str) -> UnusableSetting:
    return UnusableSetting(
        f"{what} would take {size / 1e9:,.1f} GB, but {memory_limit(device) / 1e9:,.1f} GB "
        f"are at hand on {device}. {fix}"
    )


def check_fits(what: str, size: int, device: torch.device, fix: str) -> None:
    if not fits(size, device):
        raise too_large(what, size, device, fix)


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
