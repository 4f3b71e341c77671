"""What other systems and devices do, as far as it can be imitated here."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pandas
import pytest
import torch

from pyg_relprop import AutoPropagate, compare
from pyg_relprop.cli import main
from pyg_relprop.core.memory import memory_limit
from pyg_relprop.linalg.product import choose_kernel
from pyg_relprop.references import gnns
from pyg_relprop.utils import atomic
from pyg_relprop.utils.errors import memory_advice
from pyg_relprop.utils.torch_state import plain_torch

from small_graphs import featured


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB."),
        RuntimeError("MPS backend out of memory (MPS allocated: 9.00 GiB)."),
        RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate"),
    ],
)
def test_every_allocator_gives_a_memory_error(error):
    with pytest.raises(MemoryError, match="larger machine") as caught, memory_advice():
        raise error
    assert caught.value.__cause__ is error
    assert ("run on the CPU" in str(caught.value)) == ("CUDA" in str(error))


@pytest.mark.parametrize(
    "setting",
    [
        "torch.set_float32_matmul_precision('medium')",
        "torch.backends.cuda.matmul.allow_tf32 = True",
        "torch.backends.cuda.matmul.fp32_precision = 'tf32'",
        "torch.backends.fp32_precision = 'tf32'",
    ],
)
def test_products_keep_all_digits_and_the_callers_setting_stays(setting):
    backends = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul

    def state():
        with suppress(RuntimeError):
            return [k.fp32_precision for k in backends], backends[0].allow_tf32
        return [k.fp32_precision for k in backends], "refused"

    try:
        exec(setting)
        before = state()
        with plain_torch():
            assert state() == (["ieee", "ieee"], False)
        assert state() == before != (["ieee", "ieee"], False)
    finally:
        torch.set_float32_matmul_precision("highest")
        for backend in (*backends, torch.backends):
            backend.fp32_precision = "none"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
@pytest.mark.parametrize(
    ("group", "file"),
    [
        ("0::/slurm/job_1/step_0", "slurm/job_1/memory.max"),
        ("0::/", "memory.max"),
        ("3:cpu:/\n5:memory:/slurm/job_1", "memory/slurm/job_1/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_job(monkeypatch, group, file):
    files = {"/proc/self/cgroup": group, f"/sys/fs/cgroup/{file}": "1000000\n"}
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(str(path), "max"))
    assert memory_limit(torch.device("cpu")) == 0
    files[f"/sys/fs/cgroup/{file}"] = "max"
    assert memory_limit(torch.device("cpu")) > 0


def test_an_old_torch_on_mps_is_named(monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.9.1"))
    with pytest.raises(ValueError, match="needs torch 2.10"):
        choose_kernel(SimpleNamespace(is_cuda=False, is_mps=True))


def test_graphsage_weighs_edges_as_it_does_a_sparse_matrix():
    matrix = torch.rand(9, 9, generator=torch.manual_seed(0)).sub(0.5).relu()
    model, x = gnns._WeightedSage(3, 4, 2), torch.rand(9, 3)
    listed = model(x, matrix.nonzero().T.flip(0), matrix[matrix > 0])
    assert listed.allclose(model(x, matrix.to_sparse_csr()), atol=1e-5)


def test_an_output_that_excel_holds_goes_beside_it(tmp_path, monkeypatch):
    replace = os.replace

    def refuse(source, target):
        if os.path.exists(target):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    (target := tmp_path / "table.csv").write_text("old")
    with pytest.warns(UserWarning, match=r"The result is in table\.\w+\.csv"):
        compare("cyclic", ["majority", "one-step"], output=target, runs=1)
    (spare,) = set(tmp_path.iterdir()) - {target}
    assert target.read_text() == "old" and "one-step" in spare.read_text()


def test_one_file_under_two_names(tmp_path, monkeypatch):
    first, second = tmp_path / "out.csv", tmp_path / "OUT.csv"
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    assert atomic.is_same_file(first, second)
    first.touch()
    os.link(first, link := tmp_path / "link.csv")
    assert atomic.is_same_file(first, link)
    assert not atomic.is_same_file(first, tmp_path / "other.csv")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process unasked")
def test_sigterm_ends_the_command_and_leaves_no_part(tmp_path, monkeypatch):
    def write(scratch, *_, **__):
        scratch.touch()
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Path, "write_text", write)
    with pytest.raises(SystemExit, match=str(128 + signal.SIGTERM)):
        main(
            [
                "compare",
                "--dataset=cyclic",
                "--methods=majority",
                f"--output={tmp_path}/a.csv",
            ]
        )
    assert (
        not os.listdir(tmp_path) and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    )


def test_dollar_signs_in_a_picture(tmp_path):
    data = featured()
    x = pandas.DataFrame(data.x.numpy(), columns=["spend_$_to_income_$", "$a^$", "b"])
    why = AutoPropagate().explain(data.y, data.edge_index, data.train_mask, x=x)
    why.plot().savefig(tmp_path / "why.svg")
    assert "to_income" in (tmp_path / "why.svg").read_text()
