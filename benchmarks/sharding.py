"""Ranks on this machine against one process, from ``.npy`` files to scores."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
import torch.distributed as dist

from benchmarks import graphs
from benchmarks.measure import Row, Setup, peak_gigabytes, require, timed
from pyg_relprop import ShardedWalkOperator, TwoHopOperator, TwoStepPropagate


def _work(rank: int, size: int, folder: Path, scratch: Path) -> None:
    """One process has two threads and its input in memory; ranks have one and read files."""
    torch.set_num_threads(2 if size == 1 else 1)
    model, report = TwoStepPropagate(), {}
    if size == 1:
        data = graphs.load(folder)
    else:
        dist.init_process_group(
            "gloo", (scratch / "store").as_uri(), rank=rank, world_size=size
        )
        y, mask = (np.load(folder / f"{name}.npy", "r") for name in ("y", "train_mask"))
        dist.barrier()

    def run() -> torch.Tensor:
        if size == 1:
            inputs = data.y, TwoHopOperator()(data).two_hop, data.train_mask
        else:
            walk = ShardedWalkOperator(folder / "edge_index.npy", len(y))
            inputs = torch.tensor(y[walk.rows]), walk, torch.tensor(mask[walk.rows])
        report["inputs"] = inputs
        return model(*inputs)

    peak, total, scores = peak_gigabytes(run)
    solve, _ = timed(lambda: model(*report["inputs"]), budget=float("inf"))
    torch.save((peak, total, solve, scores), scratch / f"{rank}.pt")
    if size > 1:
        dist.destroy_process_group()


def _launch(size: int, folder: Path) -> tuple[float, float, float, torch.Tensor]:
    """The worst rank's gigabytes, seconds in all and seconds to solve, and all scores."""
    with tempfile.TemporaryDirectory() as scratch:
        torch.multiprocessing.spawn(_work, (size, folder, Path(scratch)), size)
        results = [torch.load(Path(scratch, f"{rank}.pt")) for rank in range(size)]
    peaks, totals, solves, scores = zip(*results, strict=True)
    return max(peaks), max(totals), max(solves), torch.cat(scores)


def ranks(setup: Setup) -> Iterator[Row]:
    for classes in (2, 10):
        folder = setup.folder(graphs.pokec_sized(classes))
        one, two, four = (_launch(size, folder) for size in (1, 2, 4))
        require(
            all((run[3] - one[3]).abs().max() < 1e-5 for run in (two, four)),
            "the ranks' scores differ",
        )
        detail = f"{four[0]:.3g} GB against {one[0]:.3g} GB"
        yield Row(
            f"4 ranks, {classes} classes: a rank's peak memory",
            detail,
            100 * four[0] / one[0],
            "%",
            at_most=40,
        )
        for position, work in ((2, "time to solve"), (1, "time to build and solve")):
            detail = f"{two[position]:.3g} s against {one[position]:.3g} s"
            yield Row(
                f"2 ranks, {classes} classes: {work}",
                detail,
                two[position] / one[position],
                "×",
                at_most=1.5,
            )
