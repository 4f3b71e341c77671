"""Inner products of tall, thin matrices, and the eigenvectors of those."""

import torch
from torch import Tensor

from pyg_relprop.linalg.product import padded_width
from pyg_relprop.utils.torch_state import one_thread

_SLAB_ROWS = 1024
_CACHED_ROWS = 8 * _SLAB_ROWS


def inner(a: Tensor, b: Tensor) -> Tensor:
    """``a.T @ b`` for tall, contiguous blocks, in float64 on the CPU.

    As a batch of short products it runs on all cores, and the sums stay accurate.
    """
    even = len(a) // _SLAB_ROWS * _SLAB_ROWS
    total = a[even:].T @ b[even:]
    if even:
        slabs = (
            x[:even].view(even // _SLAB_ROWS, _SLAB_ROWS, x.size(1)) for x in (a, b)
        )
        total += torch.bmm(next(slabs).mT, next(slabs)).sum(0)
    return total.cpu().double()


def weighted_gram(x: Tensor, weight: Tensor) -> Tensor:
    """``x.T @ (weight * x)`` for a positive column of weights, in float64 on the CPU."""
    size = x.size(1)
    scratch = x.new_zeros(min(len(x), _CACHED_ROWS), padded_width(size))
    total = torch.zeros(2 * [scratch.size(1)], dtype=torch.float64)
    for rows, root in zip(
        x.split(_CACHED_ROWS), weight.sqrt().split(_CACHED_ROWS), strict=True
    ):
        scaled = scratch[: len(rows)]
        torch.mul(rows, root, out=scaled[:, :size])
        total += inner(scaled, scaled)
    return total[:size, :size]


def eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """On one thread. LAPACK's would meet at every row, which stalls beside other work."""
    with one_thread(True):
        return torch.linalg.eigh(matrix)
