"""A model that is fitted once: its scores on new nodes, and the time of its uses."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import torch
from torch_geometric.utils import subgraph

from benchmarks import real
from benchmarks.measure import Setup, Table
from benchmarks.scores import METRICS
from pyg_relprop import AutoPropagate, evaluation

GRAPHS = "photo cs actor amazon_fraud blogcatalog"
Result = TypeVar("Result")


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def fitted(setup: Setup) -> Table:
    """Half of the test nodes and their links are absent while the model is fitted."""
    yield [
        *("graph", "metric", "fresh call", "`predict`", "without labels"),
        *("time of `predict`", "time of `explain`"),
    ]
    for name in GRAPHS.split():
        data = real.graph(setup.data / f"featured/{name}.npz")
        x, y, edges, metric = data.x, data.y, data.edge_index.long(), str(data.metric)
        train, val, test = (data[mask][:, 0] for mask in real.MASKS)
        is_new = test & (torch.rand(len(y), generator=torch.manual_seed(0)) < 0.5)
        old, layer = ~is_new, AutoPropagate()
        old_edges, _ = subgraph(old, edges, relabel_nodes=True)
        options = {"x": x[old.numpy()], "val_mask": val[old]}
        model, fit = _timed(
            partial(layer.fit, y[old], old_edges, train[old], **options)
        )
        fresh, call = _timed(partial(layer, y, edges, train, x=x, val_mask=val))
        grown, predict = _timed(partial(model.predict, edges, x=x, y=y, mask=train))
        new_edges, _ = subgraph(is_new, edges, relabel_nodes=True)
        alone = model.predict(new_edges, x=x[is_new.numpy()])
        scores = [
            getattr(evaluation, metric)(rows, y[is_new])
            for rows in (fresh[is_new], grown[is_new], alone)
        ]
        shares = predict / call, _timed(model.explain)[1] / fit
        cells = [f"{100 * score:.1f}" for score in scores]
        yield [name, METRICS[metric], *cells, *(f"{share:.2f}" for share in shares)]
