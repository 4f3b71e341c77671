"""Inner products of tall, thin matrices, and the eigenvectors of those."""

from collections.abc import Iterable
from functools import reduce

import torch
from torch import Tensor

from pyg_relprop.linalg.devices import chunk_size, has_float64
from pyg_relprop.linalg.product import padded_width
from pyg_relprop.utils.torch_state import one_thread

_SLAB_ROWS = 1024
_CACHED_ROWS = 8 * _SLAB_ROWS


def inner(a: Tensor, b: Tensor) -> Tensor:
    """``a.T @ b`` for tall, contiguous blocks, in float64 on the CPU."""
    return _inner(a, b).cpu().double()


def inner_sum(pairs: Iterable[tuple[Tensor, Tensor]]) -> Tensor:
    """The sum of :func:`inner` over chunks. It waits for their device only once."""
    parts = (_inner(a, b) for a, b in pairs)
    precise = (x.double() if has_float64(x.device) else x for x in parts)
    return reduce(Tensor.add_, precise).cpu().double()


def _inner(a: Tensor, b: Tensor) -> Tensor:
    """As a batch of short products it runs on all cores, and the sums stay accurate."""
    even = len(a) // _SLAB_ROWS * _SLAB_ROWS
    total = a[even:].T @ b[even:]
    if even:
        slabs = [x[:even].unflatten(0, (-1, _SLAB_ROWS)) for x in (a, b)]
        total += torch.bmm(slabs[0].mT, slabs[1]).sum(0)
    return total


def weighted_gram(x: Tensor, weight: Tensor) -> Tensor:
    """``x.T @ (weight * x)`` for a positive column of weights, in float64 on the CPU."""
    if x.requires_grad:
        return inner(x, weight * x)
    size, step = x.size(1), chunk_size(_CACHED_ROWS, x.device)
    scratch = x.new_zeros(min(len(x), step), padded_width(size))

    def pair(rows: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        scaled = scratch[: len(rows)]
        torch.mul(rows, root, out=scaled[:, :size])
        return scaled, scaled

    return inner_sum(map(pair, x.split(step), weight.sqrt().split(step)))[:size, :size]


def eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """On one thread. LAPACK's would meet at every row, which stalls beside other work."""
    with one_thread(True):
        return torch.linalg.eigh(matrix)
