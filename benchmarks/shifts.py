"""Splits whose test nodes are unlike the training nodes."""

import numpy as np
import torch
from torch_geometric import seed_everything
from torch_geometric.data import Data
from torch_geometric.transforms import NodePropertySplit

from benchmarks import real
from benchmarks.measure import Setup, Table
from benchmarks.scores import METRICS, cell
from pyg_relprop import compare

METHODS = ["auto-features", "gcn", "graphsage"]
PROPERTIES = "popularity", "locality", "density"
CASES = [
    ("featured/minesweeper", "block"),
    ("featured/words_en", "block"),
    ("featured/photo", "apart"),
    ("featured/photo", "alone"),
    ("featured/pbmc68k", "apart"),
    ("regression/county_election", "alone"),
    ("regression/county_income", "alone"),
    *(
        (f"featured/{name}", shift)
        for name in ("cora_ml", "citeseer", "photo", "cs")
        for shift in PROPERTIES
    ),
]


def shifted(data: Data, shift: str) -> Data:
    """With new masks, and for "apart" and "alone" with fewer links."""
    data.edge_index, count = data.edge_index.long(), data.num_nodes
    if shift in PROPERTIES:
        seed_everything(0)
        found = NodePropertySplit(shift, [0.3, 0.1, 0.1, 0.1, 0.4])(data)
        masks = [found.id_train_mask, found.id_val_mask, found.ood_test_mask]
    else:
        shuffled = np.random.default_rng(1).permutation(count)
        rank = np.arange(count) if shift == "block" else shuffled
        part = torch.from_numpy(np.digitize(rank / count, [0.4, 0.5]))
        masks = [part == own for own in range(3)]
        source, target = masks[2][data.edge_index]
        if shift != "block":
            is_cut = source != target if shift == "apart" else source | target
            data.edge_index = data.edge_index[:, ~is_cut]
    return data.update(dict(zip(real.MASKS, masks, strict=True)))


def shifts(setup: Setup) -> Table:
    yield ["graph", "shift", "metric", *(f"`{name}`" for name in METHODS)]
    for path, shift in CASES:
        data = shifted(real.graph(setup.data / f"{path}.npz"), shift)
        metric = str(data.metric)
        table = compare(data, METHODS, metric=metric, runs=1, on_error="raise")
        scores = (cell(row.scores) for row in table.rows)
        yield [path.partition("/")[2], shift, METRICS[metric], *scores]
