"""Real processes, with gloo on loopback."""

import json
import multiprocessing
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import torch.distributed as dist

from pyg_relprop import ShardedWalkOperator, TwoStepPropagate, select
from pyg_relprop.linalg.ranks import Ranks

from reference import assert_close, random_graph

PROGRAM = Path(__file__).with_name("rank_program.py")
LOOPBACK = os.environ | {
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"
}
pytestmark = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows has neither fork nor torch's HashStore"
)
HANG_SECONDS = 180
BLOCKING = "TORCH_NCCL_BLOCKING_WAIT"


RANK = """
import os, runpy, sys
os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
os.environ.update(environment)
sys.argv = arguments
runpy.run_path(arguments[0], run_name="__main__")
"""


def launch(job, size, folder, wait_for=None):
    """The exit code and error output of each awaited rank."""
    # Importing torch anew in each rank would take longer than the work.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pyg_relprop.selection.search"])
    logs, ranks = [folder / f"{rank}.log" for rank in range(size)], []
    try:
        for rank, log in enumerate(logs):
            arguments = list(map(str, (PROGRAM, job, rank, size, folder)))
            names = {"log": log, "environment": LOOPBACK, "arguments": arguments}
            ranks.append(context.Process(target=exec, args=(RANK, names)))
            ranks[-1].start()
        for rank in ranks[:wait_for]:
            rank.join(HANG_SECONDS)
            assert rank.exitcode is not None, "A rank hangs."
        awaited = zip(ranks[:wait_for], logs, strict=False)
        return [(rank.exitcode, log.read_text("utf-8")) for rank, log in awaited]
    finally:
        for rank in ranks:
            rank.kill()
            rank.join()


def check_against_one_process(cases, size, folder):
    torch.save(cases, folder / "cases.pt")
    for code, error in launch("solve", size, folder):
        assert code == 0, error
    results = [torch.load(folder / f"{rank}.pt") for rank in range(size)]
    layers = runpy.run_path(str(PROGRAM))["LAYERS"]
    for name, inputs in cases.items():
        expected = torch.cat([layer(*inputs) for layer in layers], dim=1)
        assert_close(torch.cat([result[name][0] for result in results]), expected, 1e-5)
    return results


@pytest.mark.parametrize("size", [2, 3])
def test_real_networks(network, tmp_path, size):
    networks = {
        name: network(name)
        for name in ("cora_directed", "yeast", "agblog", "foodweb_feeding")
    }
    cases = {
        name: (data.y, data.edge_index, data.train10[:, 0], None)
        for name, data in networks.items()
    }
    results = check_against_one_process(cases, size, tmp_path)
    for name in cases:
        entries = [result[name][1] for result in results]
        assert max(entries) < 1.35 * min(entries)


@pytest.mark.slow
def test_awkward_shards(tmp_path):
    y, edges, mask, weight = random_graph(0, n=200, m=4000, classes=7, weighted=True)
    np.save(tmp_path / "edges.npy", edges.int())
    np.save(tmp_path / "weight.npy", weight)
    cases = {
        "weighted": (y, edges, mask, weight),
        "files": (y, edges, mask, weight),
        "lopsided": (
            y,
            edges,
            torch.arange(200) < 7,
            weight,
        ),  # Ranks lack edges or labels.
        "soft": (torch.eye(7)[y].double(), edges, mask, None),
        "no edges": (y, edges[:, :0], mask, None),
        "fewer nodes than ranks": (y[:2], torch.tensor([[0], [1]]), mask[:2], None),
    }
    check_against_one_process(cases, 3, tmp_path)


@pytest.mark.slow
def test_select_priors_and_tasks(tmp_path):
    y, edges, mask, _ = random_graph(0, n=300, m=400, classes=4)
    y[:100] = 3  # The first rank's majority is not the graph's.
    y[100:] %= 2
    tasks = torch.rand(300, 3, generator=torch.manual_seed(0)).lt(0.3).float()
    tasks[::7, 0] = -1
    val_mask = ~mask & (torch.arange(300) < 160)  # The last rank has none.
    torch.save(case := (y, tasks, edges, mask, val_mask), tmp_path / "case.pt")
    for code, error in launch("search", 3, tmp_path):
        assert code == 0, error
    tables, scores = zip(
        *(torch.load(tmp_path / f"{r}.pt") for r in range(3)), strict=True
    )
    expected = runpy.run_path(str(PROGRAM))["searches"](*case)
    assert all(torch.equal(table, tables[0]) for table in tables)
    assert_close(tables[0], expected[0], 5e-3)
    assert_close(torch.cat(scores), expected[1], 1e-5)


@pytest.fixture
def start_job(monkeypatch):
    """Starts a job of one rank in this process."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", LOOPBACK["GLOO_SOCKET_IFNAME"])
    monkeypatch.delenv(BLOCKING, raising=False)
    yield lambda: dist.init_process_group(
        "gloo", store=dist.HashStore(), rank=0, world_size=1
    )
    dist.destroy_process_group()


def test_operators_share_a_group_that_raises_on_a_timeout(start_job, monkeypatch):
    made, make, edges = [], dist.new_group, torch.tensor([[0], [1]])
    monkeypatch.setattr(
        dist, "new_group", lambda **k: made.append(os.getenv(BLOCKING)) or make(**k)
    )
    start_job()
    walks = [ShardedWalkOperator(edges, 2) for _ in range(3)]
    assert made == ["1"] and BLOCKING not in os.environ
    with pytest.raises(TypeError, match="Pass val_mask"):
        select(TwoStepPropagate, [0, 1], walks[0])
    dist.destroy_process_group()
    start_job()
    assert TwoStepPropagate()([0, 1], ShardedWalkOperator(edges, 2)).shape == (2, 2)
    assert len(made) == 2


@pytest.mark.parametrize(
    ("config", "device"), [("cuda:nccl", "cuda:3"), ("cpu:gloo,cuda:gloo", "cpu")]
)
def test_the_device_follows_the_backend_that_torch_chose(
    start_job, monkeypatch, config, device
):
    start_job()
    monkeypatch.setattr(dist, "get_backend", lambda *_: "undefined")
    monkeypatch.setattr(dist, "get_backend_config", lambda *_: config)
    monkeypatch.setattr(dist, "new_group", lambda **_: None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 3)
    assert Ranks(10).device == torch.device(device)


@pytest.mark.slow
def test_bad_input_on_one_rank_reaches_all(tmp_path):
    assert [code for code, _ in launch("bad_input", 2, tmp_path)] == [0, 0]
    first, second = (
        json.loads((tmp_path / f"{rank}.json").read_text()) for rank in (0, 1)
    )
    expected = {
        "node id": "On rank 1: edge_index holds node id 30",
        "file": "absent.npy",
        "num_nodes": "disagree on num_nodes",
        "label": "On rank 1: y holds the label -5",
        "rows": "y[operator.rows]",
        "alpha": "disagree on the layer",
        "overlap": "On rank 1: val_mask overlaps",
        "grid": "disagree on the grid",
        "no labels": "no labelled node",
    }
    assert first == second and all(
        part in first[name] for name, part in expected.items()
    )


@pytest.mark.parametrize("job", ["die", "stall"])
@pytest.mark.slow
def test_a_lost_rank_ends_the_others(tmp_path, job):
    for code, error in launch(job, 3, tmp_path, wait_for=2):
        assert code != 0 and "lost contact with another rank" in error


def test_needs_a_process_group():
    with pytest.raises(RuntimeError, match="torchrun"):
        ShardedWalkOperator(torch.tensor([[0], [1]]), 2)


@pytest.mark.slow
def test_example(project, tmp_path):
    def torchrun(*flags):
        launcher = [
            sys.executable,
            "-m",
            "torch.distributed.run",
            "--standalone",
            "--local-addr",
            "127.0.0.1",
        ]
        command = [
            *launcher,
            "--nproc-per-node",
            "2",
            project / "examples/distributed.py",
            *flags,
        ]
        return subprocess.run(
            command,
            cwd=tmp_path,
            env=LOOPBACK,
            capture_output=True,
            text=True,
            timeout=HANG_SECONDS,
        )

    assert float(torchrun().stdout.split()[-1].rstrip("%")) > 80
    y, edges, mask, _ = random_graph(0)
    np.save(tmp_path / "y.npy", torch.where(mask, y, -1))
    np.save(tmp_path / "good.npy", edges)
    np.save(tmp_path / "bad.npy", torch.cat([edges, edges[:, :1] + 40], dim=1))
    assert (
        torchrun(
            "--edges", "good.npy", "--labels", "y.npy", "--output", "good"
        ).returncode
        == 0
    )
    scores = np.concatenate(
        [np.load(path) for path in sorted((tmp_path / "good").iterdir())]
    )
    assert_close(scores, TwoStepPropagate(0.5)(y, edges, mask), 1e-5)
    failed = torchrun("--edges", "bad.npy", "--labels", "y.npy", "--output", "bad")
    assert (
        failed.returncode != 0
        and "out of range" in failed.stderr
        and not (tmp_path / "bad").exists()
    )
