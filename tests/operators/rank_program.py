"""One rank of the jobs in test_sharded.py: ``rank_program.py JOB RANK SIZE FOLDER``."""

import json
import os
import sys
import time
from pathlib import Path

import torch
import torch.distributed as dist

from pyg_relprop import OneStepPropagate, ShardedWalkOperator, TwoStepPropagate, select
from pyg_relprop.inputs.graphs import edge_slice
from pyg_relprop.nn import walk as walk_layers

LAYERS = [
    TwoStepPropagate(0.9),
    TwoStepPropagate(0.5, 2, row_normalize=False),
    OneStepPropagate(0.5, prior="frequency"),
]
RING = torch.stack([torch.arange(30), torch.arange(30).roll(1)])
Y = torch.arange(30) % 2


def solve(rank, size, folder):
    edge_slice.CHUNK_EDGES = 1000
    walk_layers.block_width = lambda *_: 4
    results = {}
    for name, (y, edges, mask, weight) in torch.load(folder / "cases.pt").items():
        if name == "files":
            walk = ShardedWalkOperator(
                folder / "edges.npy", len(y), edge_weight=folder / "weight.npy"
            )
        else:
            part = slice(rank, None, size)
            if name == "lopsided":
                part = slice(None if rank == 1 else 0)
            weight = None if weight is None else weight[part]
            walk = ShardedWalkOperator(edges[:, part], len(y), edge_weight=weight)
        scores = [layer(y[walk.rows], walk, mask[walk.rows]) for layer in LAYERS]
        results[name] = (
            torch.cat(scores, dim=1),
            sum(tile.num_entries for tile in walk._tiles),
        )
    torch.save(results, folder / f"{rank}.pt")


def searches(y, tasks, graph, mask, val_mask):
    """Scores and tables that must not depend on the number of ranks."""
    masks = graph, mask, val_mask
    tables = [
        select(TwoStepPropagate, y, *masks, prior="frequency"),
        select(OneStepPropagate, y, graph, val_mask=val_mask, metric="macro_f1"),
        select(
            TwoStepPropagate, tasks, *masks, metric="roc_auc", multilabel=True, beta=1
        ),
    ]
    scores = torch.tensor([score for best in tables for score in best.table["score"]])
    return scores, tables[-1].model(tasks, graph, mask)


def search(rank, size, folder):
    y, tasks, edges, mask, val_mask = torch.load(folder / "case.pt")
    walk = ShardedWalkOperator(edges[:, rank::size], len(y))
    own = walk.rows
    found = searches(y[own], tasks[own], walk, mask[own], val_mask[own])
    torch.save(found, folder / f"{rank}.pt")


def bad_input(rank, size, folder):
    """Only the last rank errs."""
    bad, walk = int(rank == size - 1), ShardedWalkOperator(RING, 30)
    attempts = {
        "node id": lambda: ShardedWalkOperator(RING + bad, 30),
        "file": lambda: ShardedWalkOperator(folder / "absent.npy" if bad else RING, 30),
        "num_nodes": lambda: ShardedWalkOperator(RING, 30 + bad),
        "label": lambda: TwoStepPropagate()(Y[walk.rows] - 5 * bad, walk),
        "rows": lambda: TwoStepPropagate()(Y if bad else Y[walk.rows], walk),
        "alpha": lambda: TwoStepPropagate(0.5 * bad)(Y[walk.rows], walk),
        "overlap": lambda: select(
            TwoStepPropagate, Y[walk.rows], walk, [0, 1], [2 - bad]
        ),
        "grid": lambda: select(
            TwoStepPropagate, Y[walk.rows], walk, [0], [1], grid={"beta": [1, 2 + bad]}
        ),
        "no labels": lambda: TwoStepPropagate()(Y[walk.rows] * 0 - 1, walk),
    }
    messages = {}
    for name, attempt in attempts.items():
        try:
            attempt()
        except ValueError as error:
            messages[name] = str(error)
    (folder / f"{rank}.json").write_text(json.dumps(messages))


def _lose_last_rank(rank, size, mishap):
    dist.barrier()
    walk, layer = ShardedWalkOperator(RING, 30, timeout=5), TwoStepPropagate()
    if rank == size - 1:
        layer.register_propagate_forward_hook(lambda *_: mishap())
    layer(Y[walk.rows], walk)


def die(rank, size, folder):
    _lose_last_rank(rank, size, lambda: os._exit(9))


def stall(rank, size, folder):
    _lose_last_rank(rank, size, lambda: time.sleep(600))


if __name__ == "__main__":
    job, rank, size, folder = (
        sys.argv[1],
        int(sys.argv[2]),
        int(sys.argv[3]),
        Path(sys.argv[4]),
    )
    torch.set_num_threads(1)
    backend = (
        None
        if job == "search" and not torch.accelerator.current_accelerator()
        else "gloo"
    )
    dist.init_process_group(
        backend, (folder / "store").as_uri(), rank=rank, world_size=size
    )
    globals()[job](rank, size, folder)
    dist.destroy_process_group()
