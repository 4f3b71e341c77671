"""What a device can do."""

from functools import cache

import torch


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
