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
from benchmarks.measure import Setup, Table, timed
from pyg_relprop import AutoPropagate, compare
from pyg_relprop.datasets import BlockPattern, load_ogb


def _row(work: str, seconds: float, beside: str, theirs: float) -> list[str]:
    return [
        work,
        f"{seconds:.1f} s",
        f"{beside}, {theirs:.1f} s",
        f"{seconds / theirs:.1f}",
    ]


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


def repeats(setup: Setup) -> Table:
    yield ["work", "time", "beside", "times as long"]
    arxiv = load_ogb(real.root(setup), "ogbn-arxiv", offline=True)
    products = ogb_sizes.generate("ogbn-products", 0.1 * setup.scale)
    for name, data, method in (
        ("ogbn-arxiv", arxiv, "auto"),
        ("a tenth of ogbn-products' size", products, "auto-features"),
    ):
        run = partial(compare, data, [method], progress=False, on_error="raise")
        one, ten = (timed(partial(run, runs=runs), 1)[0] for runs in (1, 10))
        yield _row(f"ten seeds of `{method}` on {name}", ten, "one seed", one)
    with _busy_cores():
        one, two = map(_small_call, (1, 2))
    yield _row(
        "1,000 nodes with features, two threads, all cores busy", two, "one thread", one
    )
