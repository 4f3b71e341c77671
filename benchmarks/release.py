"""Runs a program on this checkout and in release 0.1.0, in new processes."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import torch
from torch_geometric.data import Data

RELEASE = "6ec80e4"
PROJECT = Path(__file__).parent.parent
_PROGRAM = """
import statistics, sys, torch
from pyg_relprop import compare

data = torch.load(sys.argv[1], weights_only=False)
table = compare(data, sys.argv[2], runs=int(sys.argv[3]), progress=False)
print(statistics.fmean(table.rows[0].seconds))
"""


def unpack_release(folder: Path) -> Path:
    """It needs a clone with its history."""
    command = ["git", "archive", RELEASE, "pyg_relprop"]
    archive = subprocess.run(command, cwd=PROJECT, stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def run_program(
    program: str, *arguments: object, released: bool = False
) -> list[float]:
    """The numbers that the program prints."""
    with tempfile.TemporaryDirectory() as scratch:
        source = unpack_release(Path(scratch)) if released else PROJECT
        done = subprocess.run(
            [sys.executable, "-c", program, *map(str, arguments)],
            cwd=source,
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.PIPE,
            check=True,
        )
    return list(map(float, done.stdout.split()))


def row_seconds(data: Data, method: str, *, released: bool, runs: int = 1) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        torch.save(data, path := Path(scratch, "data.pt"))
        return run_program(_PROGRAM, path, method, runs, released=released)[0]
