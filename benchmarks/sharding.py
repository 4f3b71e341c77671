"""Ranks on this machine against one process, from ``.npy`` files to scores."""

import tempfile
from pathlib import Path

import numpy as np
import torch
import torch.distributed as dist

from benchmarks import graphs
from benchmarks.measure import Setup, Values, beside, peak_gigabytes, require
from pyg_relprop import ShardedWalkOperator, TwoHopOperator, TwoStepPropagate


def _work(rank: int, size: int, folder: Path, scratch: Path) -> None:
    """One process has two threads and its input in memory; ranks have one and read files."""
    torch.set_num_threads(2 if size == 1 else 1)
    model = TwoStepPropagate()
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
        return model(*inputs)

    torch.save(peak_gigabytes(run), scratch / f"{rank}.pt")
    if size > 1:
        dist.destroy_process_group()


def _launch(size: int, folder: Path) -> tuple[float, float, torch.Tensor]:
    """The worst rank's gigabytes and seconds, and all scores."""
    with tempfile.TemporaryDirectory() as scratch:
        torch.multiprocessing.spawn(_work, (size, folder, Path(scratch)), size)
        results = [torch.load(Path(scratch, f"{rank}.pt")) for rank in range(size)]
    peaks, totals, scores = zip(*results, strict=True)
    return max(peaks), max(totals), torch.cat(scores)


def ranks(size: int, setup: Setup) -> Values:
    folder = setup.folder(graphs.pokec_sized(10))
    one, (peak, seconds, scores) = _launch(1, folder), _launch(size, folder)
    require((scores - one[2]).abs().max() < 1e-5, "the ranks' scores differ")
    memory = {"gigabytes": peak, "gigabytes_of_one": one[0]}
    return beside(seconds, one_process=one[1]) | memory
