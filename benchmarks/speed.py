"""The tables of time and memory."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch_geometric.data import Data

from benchmarks import graphs, layers, low_rank, reading, real, sharding, walks
from benchmarks.figures import Figure, Rows, Stored, Table
from benchmarks.measure import Setup, Values, in_new_process, peak_gigabytes
from pyg_relprop import AutoPropagate

DENSE_COLUMNS = 128
_PEERS = [
    *(
        Figure(
            f"{classes} classes, alpha {alpha}",
            "TwoStepPropagate",
            partial(walks.solve, classes, alpha),
        )
        for classes, alpha in ((2, 0.1), (2, 0.9), (10, 0.1))
    ),
    Figure("ogbn-arxiv", "TwoStepConv", layers.conv),
    Figure("2 classes", "TwoHopOperator", walks.build),
    Figure("2 classes", "CosineOperator", low_rank.cosine),
    Figure(f"{reading.EDGES / 1e6:g}M edges", "read_files", reading.reading),
    *(
        Figure(f"{size} ranks", "ShardedWalkOperator", partial(sharding.ranks, size))
        for size in (2, 4)
    ),
]
# The titles of a row's work and of its peer, which may show the figure's values.
_WORK = {
    "TwoStepPropagate": "two-step, {graph}",
    "TwoStepConv": "`TwoStepConv`, forward and backward on {graph}",
    "TwoHopOperator": "`TwoHopOperator`",
    "CosineOperator": "`CosineOperator`",
    "read_files": "reading {graph}, in {gigabytes:.1f} GB",
    "ShardedWalkOperator": "two-step from the edges on {graph}, {gigabytes:.2f} GB each",
}
_PEER = {
    "scipy": "SciPy",
    "graphblas": "GraphBLAS",
    "pyg": "PyG's `to_undirected`",
    "appnp": "PyG's `APPNP` with {products:.0f} products",
    "svds": "SciPy's `svds`",
    "pandas": "pandas",
    "one_process": "one process with {gigabytes_of_one:.2f} GB",
}


def _rows_of_peers(stored: Stored) -> Rows:
    yield ["work", "ours", "other", "times as fast"]
    for (graph, method), values in stored.items():
        for peer in filter(values.__contains__, _PEER):
            yield [
                _WORK[method].format(graph=graph, **values),
                f"{values['seconds']:.3g} s",
                f"{_PEER[peer].format(**values)}, {values[peer]:.3g} s",
                f"{values[f'speedup over {peer}']:.1f}",
            ]


def _footprint(path: Path, regression: bool) -> tuple[float, float]:
    data = torch.load(path, weights_only=False)
    model = AutoPropagate(regression=regression)
    inputs = data.y, data.edge_index, data.train_mask
    return peak_gigabytes(lambda: model(*inputs, x=data.x))[:2]


def _with_features(data: Data) -> Data:
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((int(data.y.max()) + 1, DENSE_COLUMNS), np.float32)
    x = rng.standard_normal((data.num_nodes, DENSE_COLUMNS), np.float32)
    return data.clone().update({"x": torch.from_numpy(x + 0.2 * centres[data.y])})


def _years(setup: Setup) -> Data:
    data = real.arxiv(setup)
    return data.update({"y": data.node_year})


def _generated(factor: float, setup: Setup) -> Data:
    return _with_features(setup.load(graphs.ARXIV_SIZED.scaled(factor)))


def _call(load: Callable[[Setup], Data], regression: bool, setup: Setup) -> Values:
    torch.save(data := load(setup), path := setup.cache / "graph.pt")
    peak, seconds = in_new_process(_footprint, path, regression)
    sizes = {"nodes": data.num_nodes, "edges": data.num_edges}
    return sizes | {"seconds": seconds, "gigabytes": peak}


# What loads each graph, and whether its labels are values. The page omits the brackets.
_CALLS = {
    "Cora, with features": (partial(real.planetoid, name="Cora"), False),
    "ogbn-arxiv's links, for the class": (real.arxiv, False),
    "the same, with generated features": (
        lambda setup: _with_features(real.arxiv(setup)),
        False,
    ),
    "ogbn-arxiv's links, for the year": (_years, True),
    **{
        f"generated, with features, {what} ({size})": (
            partial(_generated, factor),
            what == "values",
        )
        for what in ("40 classes", "values")
        for size, factor in (("small", 0.5), ("large", 5))
    },
}


def _rows_of_calls(stored: Stored) -> Rows:
    yield ["one call of `AutoPropagate`", "nodes", "edges", "time", "memory"]
    cells = "{nodes:,}", "{edges:,}", "{seconds:.1f} s", "{gigabytes:.2f} GB"
    for (graph, _), values in stored.items():
        yield [graph.partition(" (")[0], *(cell.format(**values) for cell in cells)]


TABLES = [
    Table("peers", _PEERS, _rows_of_peers),
    Table(
        "auto",
        [Figure(k, "auto", partial(_call, *call)) for k, call in _CALLS.items()],
        _rows_of_calls,
    ),
]
