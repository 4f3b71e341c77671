"""Large arrays on huge pages, which a solver can use again."""

import math
import mmap
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import torch
from torch import Tensor

_HUGE_PAGE_BYTES = 2 << 20
_SMALLEST_BYTES = 2 * _HUGE_PAGE_BYTES


class _Spares(list[mmap.mmap]):
    """Mappings whose tensors are gone, oldest first."""

    def __init__(self, smallest: int) -> None:
        self.smallest = smallest

    def take(self, size: int) -> mmap.mmap | None:
        if fitting := [memory for memory in self if len(memory) >= size]:
            self.remove(memory := min(fitting, key=len))
            memory.resize(size)
            return memory
        while self and size > 0:  # Makes room, so that spares never raise the peak.
            size -= len(self.pop(0))
        return None


_spares: ContextVar[_Spares | None] = ContextVar("spares", default=None)


@contextmanager
def recycling(*, is_long: bool = False) -> Iterator[None]:
    """Within this, freed arrays serve again, and the system need not zero new pages.

    In long work, even an array that fills half a huge page repays it.
    """
    outer = _spares.get()
    smallest = _HUGE_PAGE_BYTES // 2 if is_long else _SMALLEST_BYTES
    token = _spares.set(_Spares(smallest) if outer is None else outer)
    try:
        yield
    finally:
        _spares.reset(token)


def _give_back(memory: mmap.mmap, owner: "weakref.ref[_Spares]") -> None:
    if (spares := owner()) is not None:
        spares.append(memory)


def allocate(*shape: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Like :func:`torch.empty`, on huge pages where the system offers them.

    A product reads rows at random, so address translation is much of its cost.
    Mapped memory also returns to the system as soon as it is freed.
    """
    count = math.prod(shape)
    size, spares = count * dtype.itemsize, _spares.get()
    smallest = _SMALLEST_BYTES if spares is None else spares.smallest
    if device.type != "cpu" or size < smallest or sys.platform != "linux":
        return torch.empty(shape, dtype=dtype, device=device)
    size = -(-size // _HUGE_PAGE_BYTES) * _HUGE_PAGE_BYTES
    memory = spares.take(size) if spares else None
    if memory is None:
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
        with suppress(OSError):  # The kernel may have been built without them.
            memory.madvise(mmap.MADV_HUGEPAGE)
        # Threads that fill it chunk by chunk would all wait for the same new page.
        torch.frombuffer(memory, dtype=torch.int64).zero_()
    view = memoryview(memory)  # It lives exactly as long as the tensor's storage.
    if spares is not None:
        weakref.finalize(view, _give_back, memory, weakref.ref(spares)).atexit = False
    return torch.frombuffer(view, dtype=dtype, count=count).view(shape)


def allocate_like(x: Tensor, *shape: int) -> Tensor:
    """By default also with its shape."""
    return allocate(*shape or x.shape, dtype=x.dtype, device=x.device)


def converted(x: Tensor, dtype: torch.dtype) -> Tensor:
    """``x.to(dtype)``, by :func:`allocate`."""
    if x.dtype == dtype:
        return x
    return allocate(*x.shape, dtype=dtype, device=x.device).copy_(x)
