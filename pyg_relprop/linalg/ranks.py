"""The collectives that sharding needs, with errors that reach every rank."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar
from weakref import WeakKeyDictionary

import torch
import torch.distributed as dist
from torch import Tensor

Value = TypeVar("Value")
_BLOCKING = "TORCH_NCCL_BLOCKING_WAIT"
# Ranks must destroy a group together, which no finaliser can ensure. So operators share
# groups, which end with the job's own.
_GROUPS: "WeakKeyDictionary[object, dict[float, dist.ProcessGroup]]" = (
    WeakKeyDictionary()
)


def _group(timeout: float) -> "dist.ProcessGroup":
    groups = _GROUPS.setdefault(dist.group.WORLD, {})
    if timeout not in groups:
        # NCCL reads this as it makes a group. A timeout then raises an error, where
        # otherwise a watchdog would end the process.
        is_ours = _BLOCKING not in os.environ
        os.environ.setdefault(_BLOCKING, "1")
        try:
            groups[timeout] = dist.new_group(timeout=timedelta(seconds=timeout))
        finally:
            if is_ours:
                del os.environ[_BLOCKING]
    return groups[timeout]


class Ranks:
    """All processes of the job, in a group with a time limit."""

    def __init__(self, timeout: float) -> None:
        if not (dist.is_available() and dist.is_initialized()):
            raise RuntimeError(
                "torch.distributed is not running. Start with torchrun, and call "
                "torch.distributed.init_process_group() first."
            )
        self.rank, self.size = dist.get_rank(), dist.get_world_size()
        self.timeout = timeout
        # get_backend() says "undefined" where torch chose the backend itself.
        on_gpu = "cuda:nccl" in dist.get_backend_config() and torch.cuda.is_available()
        name = f"cuda:{torch.cuda.current_device()}" if on_gpu else "cpu"
        self.device = torch.device(name)
        with self._contact():
            self.group = _group(timeout)

    @contextmanager
    def _contact(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise RuntimeError(
                f"Rank {self.rank} lost contact with another rank, which died or did not "
                f"answer within timeout={self.timeout:g} seconds. Look for that rank's "
                "error; if it is only slow, raise the timeout."
            ) from error

    def combine(self, value: Tensor, operation: str = "sum") -> Tensor:
        """The elementwise "sum" or "max" over the ranks, in place."""
        how = getattr(dist.ReduceOp, operation.upper())
        with self._contact():
            dist.all_reduce(value, how, self.group)
        return value

    def gather(self, value: Value) -> list[Value]:
        """Every rank's small Python value."""
        values = [value] * self.size
        with self._contact():
            dist.all_gather_object(values, value, self.group)
        return values

    def agree(self, what: str, value: object) -> None:
        values = self.gather(value)
        for rank, other in enumerate(values):
            if other != values[0]:
                raise ValueError(
                    f"The ranks disagree on {what}: rank 0 has {values[0]} and rank {rank} "
                    f"has {other}. Use the same on all ranks."
                )

    @contextmanager
    def shared_errors(self) -> Iterator[None]:
        """Raises on all ranks if the block fails on one. It must not communicate."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        for rank, message in enumerate(self.gather(failure and f"{failure}")):
            if message is not None:
                raise ValueError(f"On rank {rank}: {message}") from failure

    def deliver(self, values: Tensor, counts: Tensor) -> Tensor:
        """Sends the first ``counts[0]`` values to rank 0 and so on; returns what arrives."""
        arriving = torch.empty_like(counts)
        with self._contact():
            dist.all_to_all_single(arriving, counts, group=self.group)
            out = values.new_empty(int(arriving.sum()))
            sizes = arriving.tolist(), counts.tolist()
            dist.all_to_all_single(out, values, *sizes, self.group)
        return out

    def pass_on(self, block: Tensor, arriving: Tensor, shift: int) -> None:
        """Sends ``block`` ahead by ``shift`` ranks, and fills ``arriving`` from behind."""
        moves = (
            (dist.isend, block, self.rank + shift),
            (dist.irecv, arriving, self.rank - shift),
        )
        transfers = [
            dist.P2POp(move, tensor, peer % self.size, self.group)
            for move, tensor, peer in moves
            if tensor.numel()
        ]
        with self._contact():
            for request in dist.batch_isend_irecv(transfers) if transfers else []:
                request.wait()
