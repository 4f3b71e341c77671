"""The memory that is at hand, and the refusal of what would not fit."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from pyg_relprop.utils.errors import UnusableSetting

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
