"""What further seeds cost, and what a second thread costs on a busy machine."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median

import torch

from benchmarks import ogb_sizes, real
from benchmarks.figures import Figure, Rows, Stored, Table
from benchmarks.measure import Setup, Values, timed
from pyg_relprop import AutoPropagate, compare
from pyg_relprop.datasets import BlockPattern, load_ogb


@contextmanager
def _busy_cores() -> Iterator[None]:
    spin = sys.executable, "-c", "while True: pass"
    others = [subprocess.Popen(spin) for _ in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def _small_call(threads: int) -> float:
    data = BlockPattern("assortative", num_nodes=1000)[0]
    before = torch.get_num_threads()
    x = torch.randn(1000, 100, generator=torch.manual_seed(0)) + torch.eye(100)[data.y]
    call = partial(AutoPropagate(), data.y, data.edge_index, range(300), x=x)
    torch.set_num_threads(threads)
    try:
        return median(timed(call, repeats=1)[0] for _ in range(5))
    finally:
        torch.set_num_threads(before)


def _ratio(seconds: float, beside: float) -> Values:
    return {"seconds": seconds, "beside": beside, "ratio": seconds / beside}


def _ten_seeds(data: object, method: str) -> Values:
    run = partial(compare, data, [method], progress=False, on_error="raise")
    one, ten = (timed(partial(run, runs=runs), 1)[0] for runs in (1, 10))
    return _ratio(ten, one)


def _on_arxiv(setup: Setup) -> Values:
    return _ten_seeds(load_ogb(real.root(setup), "ogbn-arxiv", offline=True), "auto")


def _on_products(setup: Setup) -> Values:
    data = ogb_sizes.generate("ogbn-products", 0.1 * setup.scale)
    return _ten_seeds(data, "auto-features")


def _on_busy_cores(_: Setup) -> Values:
    with _busy_cores():
        one, two = map(_small_call, (1, 2))
    return _ratio(two, one)


def _rows(stored: Stored) -> Rows:
    yield ["work", "time", "beside", "times as long"]
    for (graph, method), values in stored.items():
        work, beside = f"ten seeds of `{method}` on {graph}", "one seed"
        if graph == _SMALL:
            work, beside = f"{graph}, two threads, all cores busy", "one thread"
        times = f"{values['seconds']:.1f} s", f"{beside}, {values['beside']:.1f} s"
        yield [work, *times, f"{values['ratio']:.1f}"]


_SMALL, _PRODUCTS = "1,000 nodes with features", "a tenth of ogbn-products' size"
TABLE = Table(
    "repeats",
    [
        Figure("ogbn-arxiv", "auto", _on_arxiv),
        Figure(_PRODUCTS, "auto-features", _on_products, only_on_request=True),
        Figure(_SMALL, "auto-features", _on_busy_cores),
    ],
    _rows,
)
