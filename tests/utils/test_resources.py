"""Running out of memory, and devices that work in the background."""

import errno
import os
from types import SimpleNamespace

import pytest
import torch
from torch_geometric.data import Data

from pyg_relprop import TwoStepPropagate, compare
from pyg_relprop.core import memory
from pyg_relprop.linalg import assembly
from pyg_relprop.utils import keeping

from reference import random_graph

Y, EDGES, MASK, _ = random_graph(0)


def refuse_mapping(*_):
    raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))


@pytest.mark.parametrize("fail", [refuse_mapping, lambda *_: torch.empty(1 << 58)])
def test_running_out_of_memory_is_explained(monkeypatch, fail):
    monkeypatch.setattr(assembly, "undirected", fail)
    with pytest.raises(MemoryError, match="memory ran out.*larger machine"):
        TwoStepPropagate()(Y, EDGES, MASK)
    row = compare(Data(y=Y, edge_index=EDGES), "two-step").rows[0]
    assert "memory ran out" in row.note and "Errno" not in row.note


def test_a_solver_that_cannot_fit_is_refused(monkeypatch):
    """The scores alone would fit."""
    monkeypatch.setattr(memory, "memory_limit", lambda _: 3 * 10**8)
    with pytest.raises(ValueError, match="Solving .* GB.*ShardedWalkOperator"):
        TwoStepPropagate()(torch.arange(10**6) % 16, EDGES)


def test_the_stopwatch_waits_for_a_gpu(monkeypatch):
    gpu = SimpleNamespace(now=0, queued=100)

    def synchronize(device):
        assert device == torch.device("cuda:1")
        gpu.now, gpu.queued = gpu.now + gpu.queued, 0

    monkeypatch.setattr(torch.accelerator, "synchronize", synchronize)
    monkeypatch.setattr(keeping, "time", SimpleNamespace(perf_counter=lambda: gpu.now))
    with keeping.Stopwatch(torch.device("cuda:1")) as watch:
        gpu.queued += 7
    assert watch.seconds == 7
