"""What a device can do."""

from collections.abc import Iterator
from functools import cache

import torch

_CACHED_ROWS = 1 << 12
_ACCELERATOR_FACTOR = 32


def has_csr(device: torch.device) -> bool:
    return device.type in ("cpu", "cuda")


@cache
def has_float64(device: torch.device) -> bool:
    try:
        torch.empty(0, dtype=torch.float64, device=device)
    except (RuntimeError, TypeError):
        return False
    return True


def working_dtype(dtype: torch.dtype | None, device: torch.device) -> torch.dtype:
    """The type to compute in: half precision cannot hold sums over neighbours."""
    is_double = (dtype or torch.get_default_dtype()) == torch.float64
    return torch.float64 if is_double and has_float64(device) else torch.float32


def chunk_size(on_cpu: int, device: torch.device) -> int:
    """On a CPU a chunk should stay in cache. A GPU needs larger ones to be kept busy."""
    return on_cpu if device.type == "cpu" else on_cpu * _ACCELERATOR_FACTOR


def row_chunks(count: int, device: torch.device) -> Iterator[slice]:
    """Rows for dense work. Without any, there is one empty chunk."""
    step = chunk_size(_CACHED_ROWS, device)
    return (slice(start, start + step) for start in range(0, max(count, 1), step))


def on_device(values: torch.Tensor, device: torch.device | None) -> torch.Tensor:
    """NumPy and pandas give float64, which Apple's MPS lacks."""
    if device and values.dtype == torch.float64 and not has_float64(device):
        values = values.float()
    return values.to(device)
