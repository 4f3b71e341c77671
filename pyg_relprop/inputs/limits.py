"""Sizes that are refused before anything is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from pyg_relprop.linalg.assembly import MAX_NODES
from pyg_relprop.utils.errors import UnusableSetting

MAX_CLASSES = 1_000_000
_BYTES_PER_NODE = 24  # While the row pointers are built.
_SURELY_FITS = 1 << 27
_CONTAINER_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")


def memory_limit(device: torch.device) -> int:
    """The most bytes that this process could ever hold on the device."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limits = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
        for name in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):  # Absent, or "max".
                limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def fits(size: int, device: torch.device) -> bool:
    return size <= _SURELY_FITS or size <= memory_limit(device)


def check_fits(what: str, size: int, device: torch.device, fix: str) -> None:
    if not fits(size, device):
        raise UnusableSetting(
            f"{what} would take {size / 1e9:,.1f} GB, but the memory on {device} is "
            f"{memory_limit(device) / 1e9:,.1f} GB. {fix}"
        )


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
