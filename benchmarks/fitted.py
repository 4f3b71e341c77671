"""A model that is fitted once: its scores on new nodes, and the time of its uses."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import torch
from torch_geometric.utils import subgraph

from benchmarks import real
from benchmarks.figures import Figure, Rows, Stored, Table
from benchmarks.measure import Setup, Values
from benchmarks.scores import title
from pyg_relprop import AutoPropagate, evaluation

GRAPHS = "photo", "cs", "actor", "amazon_fraud", "blogcatalog"
_FORMATS = {
    "fresh call": ".1f",
    "`predict`": ".1f",
    "without labels": ".1f",
    "time of `predict`": ".2f",
    "time of `explain`": ".2f",
}
Result = TypeVar("Result")


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _measure(name: str, setup: Setup) -> Values:
    """Half of the test nodes and their links are absent while the model is fitted."""
    data = real.graph(setup.data / f"featured/{name}.npz")
    x, y, edges = data.x, data.y, data.edge_index.long()
    train, val, test = (data[mask][:, 0] for mask in real.MASKS)
    is_new = test & (torch.rand(len(y), generator=torch.manual_seed(0)) < 0.5)
    old, layer = ~is_new, AutoPropagate()
    old_edges, _ = subgraph(old, edges, relabel_nodes=True)
    options = {"x": x[old.numpy()], "val_mask": val[old]}
    model, fit = _timed(partial(layer.fit, y[old], old_edges, train[old], **options))
    fresh, call = _timed(partial(layer, y, edges, train, x=x, val_mask=val))
    grown, predict = _timed(partial(model.predict, edges, x=x, y=y, mask=train))
    new_edges, _ = subgraph(is_new, edges, relabel_nodes=True)
    alone = model.predict(new_edges, x=x[is_new.numpy()])
    scores = (
        100 * getattr(evaluation, real.metric(name))(rows, y[is_new])
        for rows in (fresh[is_new], grown[is_new], alone)
    )
    shares = predict / call, _timed(model.explain)[1] / fit
    return dict(zip(_FORMATS, (*scores, *shares), strict=True))


def _rows(stored: Stored) -> Rows:
    yield ["graph", "metric", *_FORMATS]
    for (name, _), values in stored.items():
        yield [name, title(name), *(f"{values[k]:{_FORMATS[k]}}" for k in _FORMATS)]


TABLE = Table(
    "fitted", [Figure(name, "fit", partial(_measure, name)) for name in GRAPHS], _rows
)
