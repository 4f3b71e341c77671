"""Random streams of the project's own.

Data sets are often shuffled with NumPy's plain seeds. Drawing a split from the same
stream can undo that shuffle and pick nodes of one class.
"""

import zlib

import numpy as np
import torch

from pyg_relprop.utils.checks import check_count

_MOST_SHUFFLED = 1 << 20


def random_stream(purpose: str, seed: int, *counters: int) -> np.random.Generator:
    salt = zlib.crc32(f"pyg_relprop/{purpose}".encode())
    seed = check_count("seed", seed, minimum=0)
    return np.random.default_rng([salt, seed, *counters])


def random_subset(
    purpose: str, count: int, most: int, device: torch.device
) -> torch.Tensor:
    """At most ``most`` numbers below ``count``, ascending, and the same each time."""
    stream = random_stream(purpose, 0)
    if count > max(_MOST_SHUFFLED, most):
        chosen = np.sort(stream.choice(count, most, replace=False, shuffle=False))
    else:
        chosen = np.sort(stream.permutation(count)[:most])
    return torch.from_numpy(chosen).to(device)
