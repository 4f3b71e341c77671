"""Clocks, the memory gauge and what all tables are given."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import torch
from torch_geometric.data import Data

from benchmarks import graphs

# The numbers of one figure, by name.
Values: TypeAlias = dict[str, float]


def beside(ours: float, **peers: float) -> Values:
    """Our seconds, and for each peer its seconds and how many times as fast we are."""
    ratios = {f"speedup over {name}": peer / ours for name, peer in peers.items()}
    return {"seconds": ours} | peers | ratios


@dataclass(frozen=True)
class Setup:
    cache: Path
    scale: float
    real_data: Path | None
    spdata: Path

    @property
    def data(self) -> Path:
        if self.real_data is None:
            raise SystemExit(
                "This needs the real networks. Set RELPROP_DATA to their folder, or pass --data."
            )
        return self.real_data

    def folder(self, shape: graphs.Shape) -> Path:
        return graphs.store(shape.scaled(self.scale), self.cache)

    def load(self, shape: graphs.Shape) -> Data:
        return graphs.load(self.folder(shape))


def timed(
    work: Callable[[], Any], repeats: int = 3, budget: float = 20
) -> tuple[float, Any]:
    """The best of several runs, and a result. No run starts after ``budget`` seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        result = None  # Frees the last result before the clock starts.
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def require(condition: Any, message: str) -> None:
    if not condition:
        raise SystemExit(f"The answers disagree: {message}")


def accuracy(scores: Any, data: Data) -> float:
    correct = torch.as_tensor(scores).argmax(1) == data.y
    return 100 * float(correct[~data.train_mask].float().mean())


def peak_gigabytes(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """Peak resident memory above the present, seconds, and the result. Linux only."""

    def status(field: str) -> int:
        return 1024 * int(
            re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        )

    Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    idle = status("VmRSS")
    seconds, result = timed(work, repeats=1)
    return (status("VmHWM") - idle) / 1e9, seconds, result


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
