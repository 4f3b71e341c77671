"""The memory that is at hand, and the refusal of what would not fit."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from pyg_relprop.utils.errors import UnusableSetting

USE_SHARDS = (
    "Use a larger machine, or spread the nodes over several with ShardedWalkOperator."
)
_SURELY_FITS = 1 << 27
# For version 2 and version 1 of control groups: the controller, and its file.
_GROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def memory_limit(device: torch.device) -> int:
    """The most bytes that this process could hold on the device, beside what it holds."""
    if device.type == "cuda":
        reserved = torch.cuda.memory_reserved(device)
        cached = reserved - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    process = psutil.Process()
    held, limits = process.memory_info(), [psutil.virtual_memory().total]
    if sys.platform != "linux":
        return limits[0] - held.rss
    limits += _group_limits()
    free = min(limits) - (held.rss - held.shared)  # Mapped files can be dropped.
    addresses = process.rlimit(psutil.RLIMIT_AS)[0]
    return max(min(free, addresses - held.vms) if addresses > 0 else free, 0)


def _group_limits() -> Iterator[int]:
    """Containers limit the root group, and Slurm and systemd one on the way to ours."""
    groups = dict.fromkeys(_GROUP_LIMITS, "/")
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, name in _GROUP_LIMITS.items():
        innermost = Path(groups[controller].lstrip("/"))
        for group in (innermost, *innermost.parents):
            with suppress(OSError, ValueError):  # Absent, or "max".
                yield int(Path("/sys/fs/cgroup", controller, group, name).read_text())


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
