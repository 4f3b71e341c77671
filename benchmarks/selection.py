"""The two-step grid of ``select`` against its 36 separate solves."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch_geometric.data import Data

from benchmarks.graphs import pokec_sized
from benchmarks.measure import Row, Setup, require, speedup, timed
from pyg_relprop import TwoHopOperator, TwoStepPropagate, predict, select
from pyg_relprop.nn.labels import read_labels


def _one_by_one(data: Data, settings: list[dict]) -> list[float]:
    labels = read_labels(data.y, data.train_mask)
    fold_of = labels.deal(3, 0)
    results = []
    for setting in settings:
        correct = []
        for fold in range(3):
            train, held = labels.index[fold_of != fold], labels.index[fold_of == fold]
            scores = TwoStepPropagate(**setting)(data.y, data.two_hop, train)
            correct.append(predict(scores[held], unreached=-1) == data.y[held])
        results.append(float(torch.cat(correct).float().mean()))
    return results


def grid(setup: Setup) -> Iterator[Row]:
    """Both sides get the prepared operator."""
    for classes in (2, 10):
        data = TwoHopOperator()(setup.load(pokec_sized(classes).scaled(0.1)))
        ours, best = timed(
            partial(select, TwoStepPropagate, data.y, data.two_hop, data.train_mask)
        )
        settings = best.table[["alpha", "beta"]].to_dict("records")
        peer, scores = timed(partial(_one_by_one, data, settings))
        require(
            np.allclose(best.table["score"], scores, atol=0.01), "the tables differ"
        )
        work = f"select, {data.num_edges / 1e6:.2g}M edges, {classes} classes, against 36 solves"
        yield speedup(work, ours, peer, 3)
