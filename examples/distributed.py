"""Two-step propagation over several processes.

    torchrun --standalone --nproc-per-node 2 examples/distributed.py
    torchrun --standalone --nproc-per-node 2 examples/distributed.py \\
        --edges edge_index.npy --labels y.npy --output scores

The label file has one class a node, with -1 for nodes whose label is not to be used.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
import torch.distributed as dist

from pyg_relprop import ShardedWalkOperator, TwoStepPropagate
from pyg_relprop.datasets import BlockPattern

parser = argparse.ArgumentParser()
parser.add_argument("--edges", help="a .npy file of shape [2, edges]")
parser.add_argument("--labels", help="a .npy file of shape [nodes]")
parser.add_argument("--output", type=Path, help="a new folder for each rank's scores")
parser.add_argument("--alpha", type=float, default=0.5)
args = parser.parse_args()
if (args.edges is None) != (args.labels is None):
    parser.error("--edges and --labels go together")
if args.output and args.output.exists():
    parser.error(f"{args.output} exists already; name a new folder")

dist.init_process_group("gloo")
rank, size = dist.get_rank(), dist.get_world_size()

if args.edges:
    labels = np.load(args.labels, mmap_mode="r")
    walk = ShardedWalkOperator(args.edges, len(labels))
    y, mask = torch.tensor(labels[walk.rows]), None
else:
    data = BlockPattern("disassortative", num_nodes=5000, mean_degree=25)[0]
    walk = ShardedWalkOperator(data.edge_index[:, rank::size], data.num_nodes)
    y, mask = data.y[walk.rows], (torch.arange(data.num_nodes) % 10 == 0)[walk.rows]

scores = TwoStepPropagate(args.alpha)(y, walk, mask)

if mask is not None:
    counts = torch.stack([(scores.argmax(1) == y)[~mask].sum(), (~mask).sum()])
    dist.all_reduce(counts)
    if rank == 0:
        print(f"Accuracy on {size} ranks: {counts[0] / counts[1]:.1%}")

if args.output:
    # The folder gets its name only once every rank has written its rows.
    partial = args.output.with_name(f"{args.output.name}.partial")
    partial.mkdir(parents=True, exist_ok=True)
    if rank == 0:
        for stale in partial.glob("rows-*.npy"):
            stale.unlink()
    dist.barrier()
    np.save(partial / f"rows-{walk.rows.start:010}-{walk.rows.stop:010}.npy", scores)
    dist.barrier()
    if rank == 0:
        partial.rename(args.output)

dist.destroy_process_group()
