"""The tables of time and memory."""

from pathlib import Path

import numpy as np
import torch
from torch_geometric.data import Data

from benchmarks import graphs, low_rank, reading, real, sharding, walks
from benchmarks.measure import Setup, Table, in_new_process, peak_gigabytes
from pyg_relprop import AutoPropagate

DENSE_COLUMNS = 128


def peers(setup: Setup) -> Table:
    yield ["work", "ours", "peer", "times as fast"]
    for part in (
        walks.solve,
        walks.build,
        low_rank.cosine,
        reading.reading,
        sharding.ranks,
    ):
        yield from part(setup)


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


def auto(setup: Setup) -> Table:
    def row(name: str, data: Data, regression: bool = False) -> list[str]:
        torch.save(data, path := setup.cache / "graph.pt")
        peak, seconds = in_new_process(_footprint, path, regression)
        sizes = f"{data.num_nodes:,}", f"{data.num_edges:,}"
        return [name, *sizes, f"{seconds:.1f} s", f"{peak:.2f} GB"]

    yield ["one call of `AutoPropagate`", "nodes", "edges", "time", "memory"]
    yield row("Cora, with features", real.planetoid(setup, "Cora"))
    arxiv = real.arxiv(setup)
    yield row("ogbn-arxiv's links, for the class", arxiv)
    yield row("the same, with generated features", _with_features(arxiv))
    yield row(
        "ogbn-arxiv's links, for the year", arxiv.update({"y": arxiv.node_year}), True
    )
    for regression, what in enumerate(("40 classes", "values")):
        for factor in (0.5, 5):
            data = _with_features(setup.load(graphs.ARXIV_SIZED.scaled(factor)))
            yield row(f"generated, with features, {what}", data, bool(regression))
