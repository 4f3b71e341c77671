"""From edge lists to CSR matrices, by sorting packed ``row << 32 | col`` keys.

Elementwise passes go in chunks, which stay in cache and need no large temporary.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, index_dtype
from pyg_relprop.linalg.devices import chunk_size
from pyg_relprop.linalg.memory import allocate

MAX_NODES = 2**31 - 1
CHUNK = 1 << 17
_LOW_BITS = 2**32 - 1
# Odd multipliers with well-spread bits, for the symmetry checksum.
_MIXERS = (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D)


class Edges(NamedTuple):
    """Ids that are in range, and positive weights."""

    source: Tensor
    target: Tensor
    weight: Tensor | None

    @property
    def dtype(self) -> torch.dtype | None:
        return None if self.weight is None else self.weight.dtype

    @property
    def device(self) -> torch.device:
        return self.source.device

    def take(self, places: Tensor | slice) -> "Edges":
        weight = None if self.weight is None else self.weight[places]
        return Edges(self.source[places], self.target[places], weight)

    @staticmethod
    def join(parts: Sequence["Edges"]) -> "Edges":
        """Beside weighted edges, the others weigh 1."""
        sources, targets, weights = zip(*parts, strict=True)
        like = next((weight for weight in weights if weight is not None), None)
        if like is None:
            return Edges(torch.cat(sources), torch.cat(targets), None)
        filled = [like.new_ones(len(s)) if w is None else w for s, _, w in parts]
        return Edges(torch.cat(sources), torch.cat(targets), torch.cat(filled))


def _chunks(values: Tensor, overlap: int = 0) -> Iterator[slice]:
    step = chunk_size(CHUNK, values.device)
    for start in range(0, len(values), step):
        yield slice(start, min(start + step + overlap, len(values)))


def pack_keys(row: Tensor, col: Tensor, out: Tensor | None = None) -> Tensor:
    return torch.add(col.long(), row.long(), alpha=1 << 32, out=out)


def is_sorted(row: Tensor, col: Tensor) -> bool:
    """Whether the entries ascend by row and then column, without repeats."""
    for part in _chunks(row, overlap=1):
        steps = pack_keys(row[part], col[part]).diff()
        if len(steps) and steps.min() <= 0:
            return False
    return True


def is_symmetric(row: Tensor, col: Tensor, weight: Tensor | None) -> bool:
    """Compares 64-bit checksums of the entries and of their mirror images."""
    if row.sum() != col.sum():  # This settles most directed graphs at a glance.
        return False
    return checksum(row, col, weight) == checksum(col, row, weight)


def checksum(row: Tensor, col: Tensor, weight: Tensor | None) -> int:
    """The order of the entries does not matter."""
    total = 0
    for part in _chunks(row):
        bits = None if weight is None else _bits(weight[part])
        total += _checksum(pack_keys(row[part], col[part]), bits)
    return total % 2**64


def _bits(weight: Tensor) -> Tensor:
    return weight.view(torch.int64 if weight.dtype == torch.float64 else torch.int32)


def _checksum(keys: Tensor, weight_bits: Tensor | None) -> int:
    for mixer in _MIXERS:
        keys.mul_(mixer)
        if weight_bits is not None:
            keys.add_(weight_bits)
        keys.bitwise_xor_(keys >> 29)
    return int(keys.sum())


def _sort(keys: Tensor) -> Tensor:
    if not keys.is_cpu:
        return keys.sort().values
    # NumPy sorts in place and vectorised, unlike torch, but on one thread.
    array, threads = keys.numpy(), torch.get_num_threads()
    if threads == 1 or len(array) < 8 * CHUNK:
        array.sort()
        return keys
    middle = len(array) // 2
    array.partition(middle)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(np.ndarray.sort, np.split(array, [middle])))
    return keys


def _drop_repeats(keys: Tensor) -> Tensor:
    """Moves the distinct values of sorted keys to the front, in place."""
    if not keys.is_cpu:
        return keys.unique_consecutive()
    array, kept = keys.numpy(), min(len(keys), 1)
    for part in _chunks(keys, overlap=1):
        chunk = array[part]
        fresh = chunk[1:][chunk[1:] != chunk[:-1]]
        array[kept : kept + len(fresh)] = fresh
        kept += len(fresh)
    return keys[:kept]


def merge_keys(
    keys: Tensor, weight: Tensor | None, reduce: str = "sum"
) -> tuple[Tensor, Tensor | None]:
    """Sorts keys and merges repeats. It may overwrite ``keys``."""
    if weight is None:
        return _drop_repeats(_sort(keys)), None
    keys, order = keys.sort(stable=True)
    keys, slot = keys.unique_consecutive(return_inverse=True)
    merged = weight.new_zeros(len(keys))
    return keys, merged.scatter_reduce_(0, slot, weight[order], reduce)


def from_keys(keys: Tensor, value: Tensor | None, num_rows: int, num_cols: int) -> Csr:
    """The matrix of sorted, distinct keys."""
    dtype = index_dtype(len(keys), num_cols)
    col = allocate(len(keys), dtype=dtype, device=keys.device)
    for part in _chunks(keys):
        col[part] = keys[part] & _LOW_BITS
    starts = torch.arange(num_rows + 1, device=keys.device) << 32
    return Csr(torch.searchsorted(keys, starts).to(dtype), col, value, num_cols)


def column_tile(
    keys: Tensor, value: Tensor | None, num_rows: int, start: int, stop: int
) -> Csr:
    """The matrix of those sorted, distinct keys whose column is in a range."""
    kept, count, values = torch.empty_like(keys), 0, []
    for part in _chunks(keys):
        col = keys[part] & _LOW_BITS
        inside = ((col >= start) & (col < stop)).nonzero()[:, 0]
        place = kept[count : count + len(inside)]
        torch.sub(keys[part].index_select(0, inside), start, out=place)
        count += len(inside)
        if value is not None:
            values.append(value[part][inside])
    value = torch.cat(values) if values else value
    return from_keys(kept[:count], value, num_rows, stop - start)


def _from_sorted(row: Tensor, col: Tensor, weight: Tensor | None, size: int) -> Csr:
    dtype = index_dtype(len(col), size)
    starts = torch.arange(size + 1, device=row.device, dtype=row.dtype)
    ptr = torch.searchsorted(row.contiguous(), starts).to(dtype)
    # Copies, so that later edits of the caller's tensors cannot reach the matrix.
    copied = allocate(len(col), dtype=dtype, device=col.device).copy_(col)
    return Csr(ptr, copied, None if weight is None else weight.clone(), size)


def _keys_of(*halves: tuple[Tensor, Tensor]) -> Tensor:
    row = halves[0][0]
    keys = allocate(len(halves), len(row), dtype=torch.int64, device=row.device)
    for (row, col), out in zip(halves, keys, strict=True):
        for part in _chunks(row):
            pack_keys(row[part], col[part], out[part])
    return keys.view(-1)


def directed(row: Tensor, col: Tensor, weight: Tensor | None, size: int) -> Csr:
    """Unweighted repeats count once; weighted repeats add up."""
    if is_sorted(row, col):
        return _from_sorted(row, col, weight, size)
    return from_keys(*merge_keys(_keys_of((row, col)), weight), size, size)


def mirrored(row: Tensor, col: Tensor, weight: Tensor | None, size: int) -> Csr:
    """The :func:`undirected` matrix of edges that pass :func:`is_symmetric`."""
    for major, minor in ((row, col), (col, row)):
        if is_sorted(major, minor):
            return _from_sorted(major, minor, weight, size)
    # Weighted repeats may add up in another order in the other direction.
    return (directed if weight is None else undirected)(row, col, weight, size)


def undirected(row: Tensor, col: Tensor, weight: Tensor | None, size: int) -> Csr:
    """The elementwise maximum of the :func:`directed` matrix and its transpose."""
    if weight is not None:
        keys, weight = merge_keys(_keys_of((row, col)), weight)
        row, col = keys >> 32, keys & _LOW_BITS
    both_ways = None if weight is None else weight.repeat(2)
    keys = _keys_of((row, col), (col, row))
    return from_keys(*merge_keys(keys, both_ways, "amax"), size, size)
