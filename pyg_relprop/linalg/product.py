"""The sparse product, and the one place that chooses a kernel for it."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate, pairwise, starmap

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from pyg_relprop.linalg.devices import chunk_size, row_chunks
from pyg_relprop.linalg.memory import allocate, allocate_like
from pyg_relprop.utils.torch_state import spend_first_warnings

# The signature of `spmm`. Layers pass their `propagate` in its place.
Spmm = Callable[[Tensor, Tensor, Tensor | None], Tensor]

# Rows go in chunks of at most about this size, so that a chunk's result is still
# in a CPU's cache when it is scaled, and unit weights need no array of the graph's size.
CHUNK_ENTRIES = 1 << 20
_CHUNK_BYTES = 1 << 20
# Columns go in blocks of at most this many bytes, but never fewer than 16 at once.
BLOCK_BYTES = 320 << 20


def csr_tensor(ptr: Tensor, col: Tensor, value: Tensor, num_cols: int) -> Tensor:
    """Wraps trusted arrays, without a copy."""
    spend_first_warnings()
    size = (len(ptr) - 1, num_cols)
    # Without `device`, a default device would win over that of the arrays.
    return torch.sparse_csr_tensor(
        ptr, col, value, size, device=value.device, check_invariants=False
    )


def padded_width(width: int) -> int:
    """The nearest width at which the kernels read whole vectors and cache lines."""
    if width <= 8:
        return next(fast for fast in (0, 1, 2, 4, 8) if fast >= width)
    return -(-width // 16) * 16


def block_width(num_rows: int, dtype: torch.dtype) -> int:
    """How many independent columns to work on at once."""
    fitting = BLOCK_BYTES // (max(num_rows, 1) * dtype.itemsize)
    return max(16, fitting // 16 * 16)


def pack(
    blocks: list[Tensor], scale: Tensor | None = None, dtype: torch.dtype | None = None
) -> Tensor:
    """Sets ``scale * block`` side by side, padded with zeros to a fast width."""
    widths = [block.size(1) for block in blocks]
    first, used = blocks[0], sum(widths)
    shape = len(first), padded_width(used)
    out = allocate(*shape, dtype=dtype or first.dtype, device=first.device)
    out[:, used:] = 0
    for block, place in zip(blocks, unpack(out, blocks), strict=True):
        if scale is None:
            place.copy_(block)
        elif block.dtype == place.dtype == scale.dtype:
            torch.mul(block, scale, out=place)
        else:  # torch would first convert the whole block.
            for part in row_chunks(len(block), block.device):
                place[part] = block[part] * scale[part]
    return out


def unpack(packed: Tensor, blocks: list[Tensor]) -> list[Tensor]:
    """Views of ``packed`` with the widths of ``blocks``."""
    bounds = accumulate((block.size(1) for block in blocks), initial=0)
    return [packed[:, start:stop] for start, stop in pairwise(bounds)]


def choose_kernel(x: Tensor) -> Callable[..., Tensor]:
    if x.is_cuda:
        return _csr_kernel
    if x.is_mps and torch.__version__ < "2.10":  # MPS had no `embedding_bag`.
        raise ValueError(
            f"Apple's MPS needs torch 2.10 or later, but this is {torch.__version__}. "
            "Run pip install --upgrade torch, or move the data to the CPU."
        )
    # `embedding_bag` is not vectorised for float64, and only across columns.
    is_single = x.dtype == torch.float32
    suits_bag = x.dtype == torch.bfloat16 or (is_single and x.size(1) > 1)
    if x.is_cpu and not suits_bag and torch.backends.mkl.is_available():
        return _csr_kernel
    return _bag_kernel  # Part of every torch build.


def _bag_kernel(ptr: Tensor, col: Tensor, value: Tensor | None, x: Tensor) -> Tensor:
    return embedding_bag(
        col, x, ptr, mode="sum", per_sample_weights=value, include_last_offset=True
    )


def _csr_kernel(ptr: Tensor, col: Tensor, value: Tensor | None, x: Tensor) -> Tensor:
    if value is None:
        is_stocked = x.is_cpu and len(col) <= len(_ones(x.dtype))
        value = _ones(x.dtype)[: len(col)] if is_stocked else x.new_ones(len(col))
    matrix = csr_tensor(ptr, col, value, len(x))
    return torch.mv(matrix, x[:, 0])[:, None] if x.size(1) == 1 else matrix @ x


@cache
def _ones(dtype: torch.dtype) -> Tensor:
    """Enough for a chunk, which runs on to the end of its last row."""
    return torch.ones(CHUNK_ENTRIES * 9 // 8, dtype=dtype, device="cpu")


def spmm(matrix: Tensor, x: Tensor, scale: Tensor | None = None) -> Tensor:
    """Computes ``scale * (matrix @ x)`` for a CSR tensor, without autograd.

    Values of stride 0 stand for unit weights and are never read.
    """
    stored = matrix.values()
    value = None if stored.stride(0) == 0 else stored
    return spmm_arrays(matrix.crow_indices(), matrix.col_indices(), value, x, scale)


def spmm_arrays(
    ptr: Tensor,
    col: Tensor,
    value: Tensor | None,
    x: Tensor,
    scale: Tensor | None = None,
    add_to: Tensor | None = None,
) -> Tensor:
    """As :func:`spmm`, also on devices that have no sparse tensors."""
    shape = len(ptr) - 1, x.size(1)
    if len(col) == 0 or x.size(1) == 0:
        return x.new_zeros(shape) if add_to is None else add_to
    x = x.contiguous()
    kernel = choose_kernel(x)
    # To scale a result in half precision, torch would convert it whole.
    is_whole = add_to is None and x.dtype != torch.bfloat16
    if is_whole and len(col) <= chunk_size(CHUNK_ENTRIES, x.device):
        out = kernel(ptr, col, value, x)
        return out if scale is None else out.mul_(scale)

    out = allocate_like(x, *shape) if add_to is None else add_to
    for rows, entries in _chunks(ptr, x.size(1) * x.element_size()):
        weights = None if value is None else value[entries]
        starts = ptr[rows.start : rows.stop + 1] - entries.start
        part = kernel(starts, col[entries], weights, x)
        if add_to is not None:
            out[rows] += part if scale is None else part.mul_(scale[rows])
        elif scale is None:
            out[rows] = part
        else:
            torch.mul(part, scale[rows], out=out[rows])
    return out


def _chunks(ptr: Tensor, row_bytes: int) -> Iterator[tuple[slice, slice]]:
    """Runs of rows, each with its entries."""
    num_rows = len(ptr) - 1
    marks = torch.arange(0, int(ptr[-1]), chunk_size(CHUNK_ENTRIES, ptr.device)).to(ptr)
    step = max(1, _CHUNK_BYTES // row_bytes)
    by_bytes = range(0, num_rows if ptr.is_cpu else 1, step)
    rows = sorted({*by_bytes, *torch.searchsorted(ptr, marks).tolist(), num_rows})
    spans = (starmap(slice, pairwise(ends)) for ends in (rows, ptr[rows].tolist()))
    return zip(*spans, strict=True)
