"""The two-step grid of ``select`` against its 36 separate solves."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from benchmarks.graphs import Shape
from benchmarks.measure import Row, Setup, require, speedup, timed
from pyg_relprop import TwoHopOperator, TwoStepPropagate, predict, select
from pyg_relprop.inputs.targets import read_labels

CASES = [
    (1_000_000, 2, "edge_index"),
    (1_000_000, 10, "edge_index"),
    (1_000_000, 2, "two_hop"),
    (1_000_000, 10, "two_hop"),
    (10_000_000, 2, "two_hop"),
]


def _one_by_one(
    y: torch.Tensor, graph: object, mask: torch.Tensor, settings: list[dict]
) -> list[float]:
    labels = read_labels(y, mask)
    fold_of = labels.deal(3, 0)
    results = []
    for setting in settings:
        correct = []
        for fold in range(3):
            train, held = labels.index[fold_of != fold], labels.index[fold_of == fold]
            scores = TwoStepPropagate(**setting)(y, graph, train)
            correct.append(predict(scores[held], unreached=-1) == y[held])
        results.append(float(torch.cat(correct).float().mean()))
    return results


def grid(setup: Setup) -> Iterator[Row]:
    """Both sides get the same input: the prepared operator, or the edge list."""
    for edges, classes, form in CASES:
        data = TwoHopOperator()(setup.load(Shape(edges // 19, edges, classes)))
        inputs = data.y, data[form], data.train_mask
        ours, best = timed(partial(select, TwoStepPropagate, *inputs))
        settings = best.table[["alpha", "beta"]].to_dict("records")
        peer, scores = timed(partial(_one_by_one, *inputs, settings))
        require(
            np.allclose(best.table["score"], scores, atol=0.01), "the tables differ"
        )
        work = f"select against 36 solves, {edges / 1e6:g}M edges, {classes} classes, {form}"
        yield speedup(work, ours, peer, 3)
