"""Results that are computed once, and a clock that still charges for them."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Concatenate, ParamSpec, Self, TypeVar

import torch

Owner = TypeVar("Owner")
Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True, eq=False)
class _Cost:
    """The time of one kept result, without that of the kept results under it."""

    seconds: float
    finished: float


class Stopwatch:
    """Measures what a block would have taken if nothing had been kept before it.

    A GPU works behind the program's back, so the watch waits for its ``device``.
    """

    def __init__(self, device: torch.device | None = None) -> None:
        outer = _running.get()
        self.device: torch.device | None = device or (outer.device if outer else None)

    def _now(self) -> float:
        if self.device is not None and self.device.type in ("cuda", "mps", "xpu"):
            torch.accelerator.synchronize(self.device)
        return time.perf_counter()

    def __enter__(self) -> Self:
        self.needs: set[_Cost] = set()
        self._token = _running.set(self)
        self._start = self._now()
        return self

    def __exit__(self, *_: object) -> None:
        elapsed = self._now() - self._start
        _running.reset(self._token)
        _charge(self.needs)
        saved = sum(cost.seconds for cost in self.needs if cost.finished < self._start)
        self.seconds = elapsed + saved


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


def _charge(costs: set[_Cost]) -> None:
    if watch := _running.get():
        watch.needs |= costs


def kept(
    compute: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Keeps a function's results on its first argument, by the other positional ones.

    Keyword arguments must not change the result.
    """

    @wraps(compute)
    def fetch(
        owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Value:
        store, key = vars(owner).setdefault("_kept", {}), (compute, args)
        if key not in store:
            with Stopwatch() as watch:
                value = compute(owner, *args, **kwargs)
            alone = watch.seconds - sum(cost.seconds for cost in watch.needs)
            store[key] = value, watch.needs | {_Cost(alone, time.perf_counter())}
        value, costs = store[key]
        _charge(costs)
        return value

    return fetch
